"""A calculation farm for financial indices."""
