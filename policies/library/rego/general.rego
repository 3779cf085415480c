package global.systemtypes["entitlements:1.0"].library.policy.general.v1

# METADATA
# title: Every request
# description: Matches every request. Add filters to narrow it.
# custom:
#   snippet: match
match_requests contains "Match all requests snippet"

# METADATA
# title: Action, subject and resource match globs
# description: >-
#   Matches when the action, the subject and the resource each match one of their globs,
#   in which `*` stops at `.` and `/`. A list that is left out is no limit; `[]` matches nothing.
# custom:
#   snippet: match
#   parameters:
#     - {name: actions, type: STRING_LIST, description: Globs for `input.action`.}
#     - {name: subjects, type: STRING_LIST, description: Globs for `input.subject`.}
#     - {name: resources, type: STRING_LIST, description: Globs for `input.resource`.}
match_glob_action_subject_resource contains "Snippet: glob match action, subject or resource" if {
	_action_passes
	_subject_passes
	_resource_passes
}

_action_passes if {
	not _limits("actions")
} else if _matches("actions", input.action)

_subject_passes if {
	not _limits("subjects")
} else if _matches("subjects", input.subject)

_resource_passes if {
	not _limits("resources")
} else if _matches("resources", input.resource)

optional_array_parameter(_, name) if not _limits(name)

optional_array_parameter(field, name) if _matches(name, input[field])

input_field_matches_some_array_value_or_is_undefined(field, _) if not input[field]

input_field_matches_some_array_value_or_is_undefined(field, values) if input[field] in values

_limits(name) if data.library.parameters[name] != set()

_matches(name, value) if {
	some pattern in data.library.parameters[name]
	glob.match(pattern, [".", "/"], value)
}

# METADATA
# title: Action is not excluded
# description: Matches when the action is not one of those listed, or the request has none.
# custom:
#   snippet: match
#   parameters:
#     - {name: exclude, type: STRING_LIST, required: true, description: The actions that do not match.}
action_not_excluded contains _action_not_excluded

_action_not_excluded := "Action is not specified in the request" if {
	not input.action
} else := sprintf("Action %s is not excluded", [input.action]) if not _action_excluded

_action_excluded if input.action in data.library.parameters.exclude

# METADATA
# title: Action is not valid
# description: Matches when the action is not in the object model's `actions`, or the request has none.
# custom:
#   snippet: match
action_is_not_valid contains _action_is_not_valid

_action_is_not_valid := "Action is not specified in the request" if {
	not input.action
} else := sprintf("Action %s is not valid", [input.action]) if not _action_known

_action_known if input.action in data.object.actions

# METADATA
# title: User is not valid
# description: Matches when the subject is not in the object model's `users`, or the request has none.
# custom:
#   snippet: match
user_is_not_valid contains _user_is_not_valid

_user_is_not_valid := "No subject found in the input request" if {
	not input.subject
} else := sprintf("User %s is not valid", [input.subject]) if not _user_known

_user_known if _ = data.object.users[input.subject]
