# A farm on one Docker host. docs/how-to/operations.md says how to set the three passwords and start it.
name: indexfarm

x-settings: &settings
  INDEXFARM_DATABASE_URL: postgresql://farm@postgres/farm
  PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in docker/.env}
  INDEXFARM_BROKER_URL: redis://:${REDIS_PASSWORD:?Set REDIS_PASSWORD in docker/.env}@redis:6379/0
  INDEXFARM_STORE_URL: /data/store
  # Compose hands on only what is named here. An empty setting counts as unset.
  INDEXFARM_OUTBOX: ${INDEXFARM_OUTBOX:-${OUTBOX:+/data/outbox}}
  INDEXFARM_WEBHOOK_URL: ${INDEXFARM_WEBHOOK_URL:-${WEBHOOK_URL:-}}
  INDEXFARM_BOARD_URL: ${INDEXFARM_BOARD_URL:-${BOARD_URL:-}}
  INDEXFARM_SECOND_APPROVER: ${INDEXFARM_SECOND_APPROVER:-}
  INDEXFARM_CHECKS: ${INDEXFARM_CHECKS:-}
  INDEXFARM_ANNOUNCE: ${INDEXFARM_ANNOUNCE:-}
  INDEXFARM_USER: ${INDEXFARM_USER:-}
  INDEXFARM_OUTBOX_DAYS: ${INDEXFARM_OUTBOX_DAYS:-}
  INDEXFARM_LATE_SECONDS: ${INDEXFARM_LATE_SECONDS:-}
  INDEXFARM_CLOSE_COVERAGE: ${INDEXFARM_CLOSE_COVERAGE:-}
  INDEXFARM_SETTLE_SECONDS: ${INDEXFARM_SETTLE_SECONDS:-}
  INDEXFARM_TIMETABLE_SECONDS: ${INDEXFARM_TIMETABLE_SECONDS:-}
  INDEXFARM_LEASE_SECONDS: ${INDEXFARM_LEASE_SECONDS:-}
  INDEXFARM_STALL_SECONDS: ${INDEXFARM_STALL_SECONDS:-}
  INDEXFARM_STEP_LIMIT_SECONDS: ${INDEXFARM_STEP_LIMIT_SECONDS:-}
  INDEXFARM_WORKER_WAIT_SECONDS: ${INDEXFARM_WORKER_WAIT_SECONDS:-}
  INDEXFARM_CONNECT_SECONDS: ${INDEXFARM_CONNECT_SECONDS:-}
  INDEXFARM_OUTAGE_SECONDS: ${INDEXFARM_OUTAGE_SECONDS:-}
  INDEXFARM_SERVER_TIMEOUT_SECONDS: ${INDEXFARM_SERVER_TIMEOUT_SECONDS:-}
  INDEXFARM_BROKER_ANSWER_SECONDS: ${INDEXFARM_BROKER_ANSWER_SECONDS:-}
  INDEXFARM_API_REQUESTS_A_MINUTE: ${INDEXFARM_API_REQUESTS_A_MINUTE:-}
  INDEXFARM_UPLOAD_MEGABYTES: ${INDEXFARM_UPLOAD_MEGABYTES:-}
  INDEXFARM_ADMINISTRATOR: ${INDEXFARM_ADMINISTRATOR:-}
  INDEXFARM_DISCLAIMER: ${INDEXFARM_DISCLAIMER:-}
  INDEXFARM_LOG_LEVEL: ${INDEXFARM_LOG_LEVEL:-}
  # For an outbox on S3. With no value, these stay unset unless they are given.
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_DEFAULT_REGION:

x-part: &part
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment: *settings
  volumes:
    - store:/data/store
    - ${OUTBOX:-outbox}:/data/outbox
  init: true
  restart: unless-stopped
  stop_grace_period: 1m
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    migrate: { condition: service_completed_successfully }
    redis: { condition: service_healthy }

x-checking: &checking
  interval: 30s
  timeout: 20s
  retries: 3
  start_period: 2m

x-pool: &pool
  <<: *part
  healthcheck:
    <<: *checking
    test: [CMD-SHELL, 'celery -A indexfarm inspect ping --timeout 10 --destination "pool@$$(hostname)"']

# .ci/run gives the tests the versions of these two images.
services:
  redis:
    image: redis:7.4-alpine
    user: redis
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set REDIS_PASSWORD in docker/.env}
    # On standard input, so that the password is on no command line.
    command:
      - sh
      - -c
      - |
        exec redis-server - <<END
        requirepass $$REDISCLI_AUTH
        appendonly yes
        maxmemory-policy noeviction
        END
    volumes:
      - redis:/data
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      retries: 12

  postgres:
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: farm
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in docker/.env}
    volumes:
      - postgres:/var/lib/postgresql/data
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, farm]
      interval: 5s
      retries: 12

  migrate:
    <<: *part
    command: [indexfarm, migrate]
    restart: "no"
    depends_on:
      postgres: { condition: service_healthy }

  screening:
    <<: *pool
    command: [indexfarm, worker, --name, pool@%h, --queues, screening, --concurrency, "${CONCURRENCY:-2}"]

  calculation:
    <<: *pool
    command: [indexfarm, worker, --name, pool@%h, --queues, calculation, --concurrency, "${CONCURRENCY:-2}"]

  publishing:
    <<: *pool
    command: [indexfarm, worker, --name, pool@%h, --queues, publishing, --concurrency, "2"]

  beat:
    <<: *part
    command: [indexfarm, beat]
    environment:
      <<: *settings
      INDEXFARM_INBOX: /data/inbox
    volumes:
      - store:/data/store
      - ${OUTBOX:-outbox}:/data/outbox
      - ${INBOX:-inbox}:/data/inbox
    healthcheck:
      <<: *checking
      test: [CMD, indexfarm, doctor, beat, --strict]

  flower:
    <<: *part
    command: [indexfarm, flower]
    environment:
      <<: *settings
      INDEXFARM_FLOWER_ADDRESS: 0.0.0.0
      INDEXFARM_FLOWER_PORT: "5555"
      INDEXFARM_FLOWER_BASIC_AUTH: operator:${FLOWER_PASSWORD:?Set FLOWER_PASSWORD in docker/.env}
      INDEXFARM_INBOX: /data/inbox
    volumes:
      - store:/data/store
      - ${OUTBOX:-outbox}:/data/outbox
      - ${INBOX:-inbox}:/data/inbox
    ports:
      - 127.0.0.1:5555:5555
    healthcheck:
      <<: *checking
      test:
        - CMD-SHELL
        - python -c "from urllib.request import urlopen; urlopen('http://127.0.0.1:$$INDEXFARM_FLOWER_PORT/healthcheck')"

  api:
    <<: *part
    command: [indexfarm, serve]
    environment:
      <<: *settings
      INDEXFARM_API_ADDRESS: 0.0.0.0
      INDEXFARM_API_PORT: "8000"
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      <<: *checking
      test:
        - CMD-SHELL
        - python -c "from urllib.request import urlopen; urlopen('http://127.0.0.1:$$INDEXFARM_API_PORT/openapi.json')"

volumes:
  inbox:
  outbox:
  postgres:
  redis:
  store:
