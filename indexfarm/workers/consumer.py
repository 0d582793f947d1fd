"""Celery's consumer, mended so that a worker outlives a broker that goes away while it holds a message."""

from celery.worker.consumer import Consumer


class SurvivingConsumer(Consumer):  # type: ignore[misc]
    def on_connection_error_after_connected(self, exc: Exception) -> None:
        """Celery 5.7 takes the lost connection apart, then hands back and acknowledges messages through it.

        The AttributeError ends the worker. Neither is needed: the tasks run on, a message that comes again
        finds its steps done, and the sweep resends one that is lost.
        """
        for channel in self.connection.transport.channels:
            channel.do_restore = False
            channel.basic_ack = channel.basic_reject = lambda *_, **__: None
        super().on_connection_error_after_connected(exc)
