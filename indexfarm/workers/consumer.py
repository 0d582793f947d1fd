"""Celery's consumer, mended so that a worker outlives a broker that goes away while it holds a message."""

from celery.worker.consumer import Consumer


class SurvivingConsumer(Consumer):  # type: ignore[misc]
    def on_connection_error_after_connected(self, exc: Exception) -> None:
        # Celery 5.7 takes the lost connection apart, then hands the messages back through it. The
        # AttributeError ends the worker. Their tasks run on anyway, and the sweep resends what is lost.
        for channel in self.connection.transport.channels:
            channel.do_restore = False
        super().on_connection_error_after_connected(exc)
