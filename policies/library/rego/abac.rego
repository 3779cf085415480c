package global.systemtypes["entitlements:1.0"].library.policy.abac.v1

import data.library.parameters

# METADATA
# title: User has attributes
# description: Matches when the subject is a user who has all of the attributes, types included.
# custom:
#   snippet: match
#   parameters:
#     - {name: attributes, type: OBJECT, required: true, description: The attributes and their values.}
user_has_attributes contains sprintf("User %s has attributes %v", [input.subject, parameters.attributes]) if {
	object_has_all_attributes(data.object.users[input.subject], parameters.attributes)
}

# METADATA
# title: Resource has attributes
# description: Matches when the resource of exactly the requested id has all of the attributes.
# custom:
#   snippet: match
#   parameters:
#     - {name: attributes, type: OBJECT, required: true, description: The attributes and their values.}
#     - {name: actions, type: STRING_LIST, description: "If given, only these actions match."}
resource_has_attributes contains sprintf("Resource %s has attributes %v", [input.resource, parameters.attributes]) if {
	_action_passes
	object_has_all_attributes(data.object.resources[input.resource], parameters.attributes)
}

_action_passes if {
	not parameters.actions
} else if input.action in parameters.actions

# METADATA
# title: Resource has attributes, by glob
# description: >-
#   Matches when a resource whose id matches the request as a glob, in which `*` stops at `.`, `/` and `:`,
#   has all of the attributes.
# custom:
#   snippet: match
#   parameters:
#     - {name: attributes, type: OBJECT, required: true, description: The attributes and their values.}
resource_has_attributes_glob contains sprintf("Resource %s has attributes %v", [input.resource, parameters.attributes]) if {
	_some_resource_has_all(parameters.attributes)
}

# METADATA
# title: User and resource have attributes
# description: Matches when the user, and the resource of exactly the requested id, each have all of theirs.
# custom:
#   snippet: match
#   parameters:
#     - {name: user_attributes, type: OBJECT, required: true, description: What the user must have.}
#     - {name: resource_attributes, type: OBJECT, required: true, description: What the resource must have.}
user_and_resource_has_attributes contains _both_have if {
	object_has_all_attributes(data.object.users[input.subject], parameters.user_attributes)
	object_has_all_attributes(data.object.resources[input.resource], parameters.resource_attributes)
}

# METADATA
# title: User and resource have attributes, by glob
# description: Matches when the user, and a resource whose id matches the request as a glob, each have all of theirs.
# custom:
#   snippet: match
#   parameters:
#     - {name: user_attributes, type: OBJECT, required: true, description: What the user must have.}
#     - {name: resource_attributes, type: OBJECT, required: true, description: What the resource must have.}
user_and_resource_has_attributes_glob contains _both_have if {
	object_has_all_attributes(data.object.users[input.subject], parameters.user_attributes)
	_some_resource_has_all(parameters.resource_attributes)
}

_both_have := sprintf("User %s has attributes %q and resource %s has attributes %q", [
	input.subject, parameters.user_attributes,
	input.resource, parameters.resource_attributes,
])

_some_resource_has_all(wanted) if {
	some id in data.overrule.resources.matching
	object_has_all_attributes(data.object.resources[id], wanted)
}

default object_users := {}

object_users := data.object.users

default object_resources := {}

object_resources := data.object.resources

object_has_all_attributes(attributes, wanted) if {
	every key, value in wanted {
		attributes[key] == value
	}
}
