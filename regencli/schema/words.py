"""What a column's name suggests. A name is split into whole words, less its unit, and looked up in one table."""

from __future__ import annotations

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache


class Hint(Enum):
    """A part that a name suggests for its column. It is only ever a suggestion, which the values can overrule."""

    #: One of the four names that have always meant the clock; any other name for it; and a name that mentions one.
    PLAIN_CLOCK = auto()
    CLOCK = auto()
    MENTIONS_TIME = auto()
    #: A count of steps or rows; a count of days or the like; and such a count that starts again, like the hour.
    STEP = auto()
    CALENDAR = auto()
    CYCLIC = auto()
    #: The label of a run; what is probably one; and what may be one.
    RUN = auto()
    LIKELY_RUN = auto()
    REPLICA = auto()
    #: A number that identifies something, one that is given out in turn, and a position in a list.
    ID = auto()
    SERIAL = auto()
    INDEX = auto()
    #: A record of how a run was made, such as its seed or its host, which is no parameter of the model.
    BOOKKEEPING = auto()
    #: Where a row belongs; which of several series it is part of; and a piece of equipment.
    PLACE = auto()
    SERIES = auto()
    COMPONENT = auto()
    #: Who a row is about, and what happened.
    ENTITY = auto()
    EVENT = auto()
    #: When something happened; when a customer arrived; and how long something took.
    TIMESTAMP = auto()
    ARRIVAL = auto()
    DURATION = auto()
    #: How much a row counts: the time for which it holds, a weight, or a count. And a mean, which a count may be
    #: behind.
    HOLDING_TIME = auto()
    WEIGHT = auto()
    COUNT = auto()
    MEAN = auto()
    #: A percentile of many values, which has no mean that is one.
    PERCENTILE = auto()
    #: A running total.
    TOTAL = auto()
    #: What is gained, and may as well be lost.
    PAYOFF = auto()
    #: The names of the state and of the reward.
    STATE = auto()
    REWARD = auto()


_NUMBERED = "( (id|name|number|num|no|nr|index|idx))?"
_WHEN = "( (time|date|at))?"
_PLACES = "resource|node|station|module|scenario|seed|iteration|trial|replicate|experiment"

#: Each pattern must match all the words of a name, which are in lower case and joined by single spaces. A pattern
#: that begins with `(.* )?` allows other words before, and one that ends with `( .*)?` allows others after.
_PATTERNS = {
    Hint.CLOCK: "((sim|simulation|simulated|model|current|virtual) ?)?(time|clock)|t|time ?stamp|date ?time",
    Hint.MENTIONS_TIME: "(.* )?(time|timestamp|clock|date|datetime|ticks?|now|when)( .*)?",
    Hint.STEP: "((time|sim|mc) ?)?(steps?|ticks?|iter|iteration|draw|sample|row|sweep|frame|epoch|generation)"
    + _NUMBERED,
    Hint.CALENDAR: "((sim|simulation) )?(day|days|dy|week|year|yr|period|month|mo|hour|minute|second|date)",
    Hint.CYCLIC: "hour|minute|second|dy|week|month|mo|weekday|(hour|time|day) of (day|week|year)",
    Hint.RUN: f"(replication|rep|run){_NUMBERED}|runid",
    Hint.LIKELY_RUN: "replicate|chain( id)?|seed",
    Hint.REPLICA: f"(replication|replicate|replica|repetition|rep|run|trial|iter|iteration|chain|walker){_NUMBERED}"
    "|runid|(.* )?(seed|rng)",
    Hint.ID: "(.* )?(id|seed)|id .*|chain|runid|agentid",
    Hint.SERIAL: f"(.* )?(seq|seqno|sequence|serial){_NUMBERED}",
    Hint.INDEX: "(.* )?(index|idx)",
    Hint.BOOKKEEPING: "(.* )?(seed|rng|host|hostname|file|filename|timestamp|date)|(random|rng) state"
    "|(run|wall|cpu|real) ?(time|clock)",
    Hint.PLACE: f"({_PLACES}){_NUMBERED}",
    Hint.SERIES: f"({_PLACES}|machine|agent|series|metric|variable|chain){_NUMBERED}|queue (id|name|no)|name",
    Hint.COMPONENT: f"(component|part|unit|logger|sensor|device|server|site|ward|link|lane|channel|zone){_NUMBERED}",
    Hint.ENTITY: "(customer|patient|job|entity|order|packet|call|part|request|person|vehicle|case|item|client|task)"
    " ?(id|name|number|no)?|id( number)?",
    Hint.EVENT: "(event|activity|action)( ?(type|name))?",
    Hint.TIMESTAMP: "(.* )?(arrive|arrived|arrival|depart|departed|departure|start|started|begin|began|begun|end|ended"
    "|exit|exited|enter|entered|entry|finish|finished|admit|admitted|admission|discharge|discharged|created|seen|in|out|left"
    f"|when|now|date|at|clock|sim ?time|timestamp|ts){_WHEN}|t .*",
    Hint.ARRIVAL: f"(arrival|arrive|arrived|admitted|admission|created|entered){_WHEN}",
    Hint.DURATION: "(.* )?(wait|waits|waiting|waited|sojourn|delay|latency|response|duration|elapsed|stay|los|rtt"
    "|turnaround|tardiness|lateness|makespan|time (in|to|blocked)"
    "|(flow|lead|cycle|service|queue|queueing|queuing|travel|processing|life|system|wait|waiting|response) ?time)"
    "( .*)?",
    Hint.HOLDING_TIME: "dt|delta ?t|duration|(hold|holding|dwell|residence|sojourn)( ?time)?"
    "|time (in state|held|spent)",
    Hint.WEIGHT: "((sample|importance|statistical) )?(weights?|wt)|multiplicity|freq|frequency",
    Hint.COUNT: "(n|num|number|count)( .*)?|(.* )?(count|samples|observations)",
    Hint.PAYOFF: "(.* )?(reward|profit|payoff)( .*)?",
    Hint.MEAN: "(.* )?(mean|avg|average)( .*)?",
    Hint.PERCENTILE: "(.* )?(p(ct)? ?(50|75|9[059]9*)|[0-9]+th|median|percentile|quantile)( .*)?",
    Hint.TOTAL: "(.* )?(total|cum[a-z]*|so ?far|count|counter|served|completed|arrivals|departures|processed|produced"
    "|lost)( .*)?",
}
#: These names count only as they stand, in any letter case.
_EXACT_NAMES = {
    **dict.fromkeys(("time", "t", "timestamp", "clock"), Hint.PLAIN_CLOCK),
    "state": Hint.STATE,
    "reward": Hint.REWARD,
}
#: Each spelling of a unit of time, with its usual one.
_UNITS = (
    {unit: unit for unit in ("fs", "ps", "ns", "us", "ms", "days", "weeks", "years")}
    | dict.fromkeys(("s", "sec", "secs", "seconds"), "s")
    | dict.fromkeys(("min", "mins", "minutes"), "min")
    | dict.fromkeys(("h", "hr", "hrs", "hours"), "h")
)
#: A longer name is a sentence, and is not looked up.
_LONGEST_NAME = 200


def words_of(name: str) -> list[str]:
    """Split a name into lower-case words, without its unit: `simTime [h]` and `sim_time_s` both give sim, time."""
    name = unicodedata.normalize("NFKC", name).strip()[:_LONGEST_NAME]
    name = re.sub(r"(?<=.)\s*(\([^()]*\)|\[[^\[\]]*\])$", "", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = re.findall(r"[^\W_]+", name.casefold())
    if len(words) > 1 and words[-1] in _UNITS:
        words.pop()
        if len(words) > 1 and words[-1] == "in":
            words.pop()
    return words


def unit_of_time(name: str) -> str:
    """The unit of time that a name ends with, as `headway_sec` and `stay (h)` do. It is empty if there is none."""
    last_word = re.split(r"[\W_]+", name.casefold().rstrip(")] "))[-1]
    return _UNITS.get(last_word, "")


@lru_cache(maxsize=4096)
def named(name: str, *hints: Hint) -> bool:
    """Whether a column's name suggests any of these parts."""
    if _EXACT_NAMES.get(unicodedata.normalize("NFKC", name).strip().casefold()) in hints:
        return True
    phrase = " ".join(words_of(name))
    return any(re.fullmatch(_PATTERNS[hint], phrase) for hint in hints if hint in _PATTERNS)
