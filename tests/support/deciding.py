"""Decisions made as the review server makes them, without its page."""

from dataclasses import replace

from ictal.io.locations import Location
from ictal.reporting.review.session import ReviewSession


def decide(results, subject, changes):
    """`changes` has the fields to set, by each event's place among the subject's listed ones."""
    session = ReviewSession(Location(results))
    with session.writing():
        events = [event for event in session.review.events[subject] if event.listed]
        for place, fields in changes.items():
            session.save(replace(events[place].said, **fields))
        session.write_tables()
    return session
