package global.systemtypes["entitlements:1.0"].library.policy.calendar.v1

import data.library.parameters

# METADATA
# title: Day of the week
# description: Matches when today's name is listed, in any case.
# custom:
#   snippet: match
#   parameters:
#     - {name: days, type: STRING_LIST, required: true, description: "Names of days, such as Monday."}
#     - {name: timezone, type: TIME_ZONE, description: "An IANA zone, such as Asia/Tokyo. UTC if left out."}
match_day_of_week contains sprintf("Weekday is %s", [today]) if {
	today := time.weekday([time.now_ns(), _zone])
	some day in parameters.days
	lower(day) == lower(today)
}

# METADATA
# title: Month
# description: Matches when this month is listed, by its name, its first three letters or its number.
# custom:
#   snippet: match
#   parameters:
#     - {name: months, type: STRING_LIST, required: true, description: "Months, such as July, jul or 7."}
#     - {name: timezone, type: TIME_ZONE, description: "An IANA zone, such as Asia/Tokyo. UTC if left out."}
match_month contains sprintf("Request occurred in %s", [name]) if {
	now := [time.now_ns(), _zone]
	name := time.format(array.concat(now, ["January"]))
	spellings := {lower(time.format(array.concat(now, [layout]))) | some layout in ["January", "Jan", "1", "01"]}
	some month in parameters.months
	lower(sprintf("%v", [month])) in spellings
}

default _zone := "UTC"

_zone := parameters.timezone

# METADATA
# title: Time range
# description: Matches when now is within the range, both ends included.
# custom:
#   snippet: match
#   parameters:
#     - {name: start_time, type: TIME, description: "RFC 3339. Left out or empty, the range has no start."}
#     - {name: end_time, type: TIME, description: "RFC 3339. Left out or empty, the range has no end."}
match_time_range contains sprintf("Request occurred between %s and %s", [_start, _end]) if {
	_started
	_unfinished
}

match_time_range contains sprintf("Request occurred after %s", [_start]) if {
	not _end
	_started
}

match_time_range contains sprintf("Request occurred before %s", [_end]) if {
	not _start
	_unfinished
}

match_time_range contains "Request allowed because neither start_time nor end_time specified" if {
	not _start
	not _end
}

_start := parameters.start_time if parameters.start_time != ""

_end := parameters.end_time if parameters.end_time != ""

_started if time.parse_rfc3339_ns(_start) <= time.now_ns()

_unfinished if time.now_ns() <= time.parse_rfc3339_ns(_end)
