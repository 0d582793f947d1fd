"""Makes Celery's pools spawn their processes, as they do on macOS."""

from billiard import context

context._default_context._default_context = context._concrete_contexts["spawn"]
