# Prometheus alert rules for Flower's /metrics. docs/how-to/runbook.md has a section for each.
groups:
  - name: indexfarm
    rules:
      - alert: IndexLate
        expr: indexfarm_lateness_seconds > ignoring(index) group_left indexfarm_late_after_seconds
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.index }} is unpublished {{ $value | humanizeDuration }} after its close."

      - alert: IndexFailed
        expr: indexfarm_index_failed == 1
        labels: { severity: critical }
        annotations:
          summary: "The last run of {{ $labels.index }} failed."

      - alert: RunFailed
        expr: increase(indexfarm_failed_runs_total[30m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A run failed. `indexfarm status` gives the cause.

      - alert: CloseHeld
        expr: indexfarm_index_held{cause="check"} == 1
        labels: { severity: critical }
        annotations:
          summary: "A check holds the close of {{ $labels.index }}, which waits for approve or reject."

      - alert: RestatementHeld
        expr: indexfarm_held_restatements > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Runs waiting for approve or reject: {{ $value }}."

      - alert: RunStalled
        expr: indexfarm_run_idle_seconds > 600
        labels: { severity: critical }
        annotations:
          summary: "Nobody has worked on a run for {{ $value | humanizeDuration }}."

      - alert: StepSlow
        expr: indexfarm_step_seconds > 900
        labels: { severity: warning }
        annotations:
          summary: >-
            The step '{{ $labels.step }}' of run {{ $labels.run }} has been
            {{ $value | humanizeDuration }} on {{ $labels.worker }}.

      - alert: LockHeld
        expr: indexfarm_lock_held_seconds > 120
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.holder }} has held the farm's lock for {{ $value | humanizeDuration }}."

      - alert: QueueStuck
        expr: min_over_time(indexfarm_queue_length[15m]) > 0 and deriv(indexfarm_queue_length[15m]) >= 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.queue }} queue is not shrinking."

      - alert: LittleReuse
        expr: >-
          increase(indexfarm_steps_computed_total[1d]) > 1000
          and increase(indexfarm_steps_computed_total[1d]) > increase(indexfarm_steps_reused_total[1d])
        labels: { severity: info }
        annotations:
          summary: The farm computed more steps in a day than it reused.

      - alert: NoWorker
        expr: (sum(flower_worker_online) or vector(0)) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No worker is online.

      - alert: BeatSilent
        expr: indexfarm_beat_age_seconds > 600
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Beat's {{ $labels.task }} has not succeeded for ten minutes."

      - alert: InboxRefused
        expr: indexfarm_inbox_refused_files > 0
        labels: { severity: warning }
        annotations:
          summary: "Files that the inbox refused: {{ $value }}."

      - alert: OutboxFailing
        expr: indexfarm_outbox_failing == 1 or indexfarm_outbox_owed_seconds > 900
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Files do not reach the outbox. `indexfarm doctor outbox` says which, and why.

      - alert: WebhookFailing
        expr: indexfarm_webhook_refused_messages > 0 or indexfarm_webhook_waiting_seconds > 300
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Messages do not reach a webhook. `indexfarm webhook` lists them, with the cause.

      - alert: SourceDown
        expr: indexfarm_up == 0 or absent(indexfarm_up)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'The {{ or $labels.source "Flower" }} cannot be used.'
