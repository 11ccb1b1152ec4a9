"""The host engine: event-driven, compiled and threaded."""
