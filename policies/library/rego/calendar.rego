package global.systemtypes["entitlements:1.0"].library.policy.calendar.v1

import data.library.parameters

# METADATA
# title: Day of the week
# description: Matches when today's name is listed, in any case.
# custom:
#   snippet: match
#   parameters:
#     - {name: days, type: STRING_LIST, required: true, description: "Names of days, such as Monday.",
#        choices: [Monday, Tuesday, Wednesday, Thursday, Friday, Saturday, Sunday]}
#     - {name: timezone, type: TIME_ZONE, description: "An IANA zone, such as Asia/Tokyo. UTC if left out."}
match_day_of_week contains sprintf("Weekday is %s", [today]) if {
	today := time.weekday([time.now_ns(), _zone])
	_lists_day(today)
}

_lists_day(today) if {
	some day in parameters.days
	lower(day) == lower(today)
}

# METADATA
# title: Month
# description: Matches when this month is listed, by its name, its first three letters or its number.
# custom:
#   snippet: match
#   parameters:
#     - {name: months, type: STRING_LIST, required: true, description: "Months, such as July, jul or 7.",
#        choices: [January, February, March, April, May, June, July, August, September, October, November, December]}
#     - {name: timezone, type: TIME_ZONE, description: "An IANA zone, such as Asia/Tokyo. UTC if left out."}
match_month contains sprintf("Request occurred in %s", [name]) if {
	name := _now_as("January")
	_lists_month({lower(name), lower(_now_as("Jan")), _now_as("1"), _now_as("01")})
}

_now_as(layout) := time.format([time.now_ns(), _zone, layout])

_lists_month(spellings) if {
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
match_time_range contains match_requests_by_time_range_msg if {
	_started
	_unfinished
}

match_requests_by_time_range_msg := sprintf("Request occurred between %s and %s", [_start, _end]) if {
	_start
	_end
} else := sprintf("Request occurred after %s", [_start]) if {
	_start
} else := sprintf("Request occurred before %s", [_end]) if {
	_end
} else := "Request allowed because neither start_time nor end_time specified"

_start := parameters.start_time if parameters.start_time != ""

_end := parameters.end_time if parameters.end_time != ""

_started if {
	not _start
} else if time.parse_rfc3339_ns(_start) <= time.now_ns()

_unfinished if {
	not _end
} else if time.now_ns() <= time.parse_rfc3339_ns(_end)

now := time.now_ns()

ns_to_rfc3339(ns) := time.format([ns, "UTC", "2006-01-02T15:04:05-07:00"])

_months := [
	"January", "February", "March", "April", "May", "June",
	"July", "August", "September", "October", "November", "December",
]

month_number(text) := number if {
	some position, name in _months
	number := position + 1
	text in {lower(name), lower(substring(name, 0, 3)), sprintf("%d", [number]), sprintf("%02d", [number])}
}

string_to_month_number(month) := month_number(lower(numbers_to_strings(month)))

numbers_to_strings(value) := value if {
	is_string(value)
} else := format_int(floor(value), 10)

month_number_to_string(number) := _months[number - 1]
