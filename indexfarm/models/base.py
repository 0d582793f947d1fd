from sqlalchemy.orm import registry
from sqlmodel import SQLModel


class Record(SQLModel, registry=registry()):
    """The base of our tables, with metadata of its own so that a user's SQLModel tables cannot clash."""
