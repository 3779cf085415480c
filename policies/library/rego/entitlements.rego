package global.systemtypes["entitlements:1.0"].library.policy.rbac.v1

# The entitlements that list what roles permit.

import data.overrule.directory

# METADATA
# title: What the subject can do
# description: >-
#   An entitlement that lists, under `ucdw`, the resource, action, outcome and connective of each entry
#   of the subject's roles. Undefined for a subject that the object model never mentions.
# custom:
#   snippet: entitlements
snippet_ucdw := {{
	"snippet": "global/systemtypes/entitlements:1.0/library/policy/rbac/v1/snippet_ucdw",
	"ucdw": {permission |
		some role in directory.subject_roles
		some permission in _permissions(data.object.roles[role])
	},
}} if {
	directory.subject_is_mentioned
}

_permissions(role) := {{"resource": resource, "action": action, "outcome": outcome, "connective": connective} |
	some outcome in ["allow", "deny"]
	some connective in ["include", "exclude"]
	some entry in role[outcome][connective]
	some action in entry.actions
	some resource in entry.resources
}

# METADATA
# title: Who can do this
# description: >-
#   An entitlement that lists, under `who_can_do_this`, each holder of a role with an entry that names,
#   letter for letter, the request's action (any, if it has none) and a `resources` id that matches its resource.
# custom:
#   snippet: entitlements
#   parameters:
#     - name: outcome
#       type: STRING
#       required: true
#       choices: [allow, deny, allow or deny]
#       description: Which side of each role to read.
#     - name: connective
#       type: STRING
#       required: true
#       choices: [include, exclude, include or exclude]
#       description: Which entries of that side to read.
snippet_who_can_do_this contains {{
	"snippet": "global/systemtypes/entitlements:1.0/library/policy/rbac/v1/snippet_who_can_do_this",
	"who_can_do_this": _who_can_do_this,
}}

_who_can_do_this contains {"subject": subject, "action": p.action, "outcome": p.outcome, "connective": p.connective} if {
	ids := data.overrule.resources.matching
	some role
	some p in _permissions(data.object.roles[role])
	p.resource in ids
	_is_requested(p.action)
	p.outcome in split(data.library.parameters.outcome, " or ")
	p.connective in split(data.library.parameters.connective, " or ")
	some subject in directory.holders(role)
}

_is_requested(action) if action == input.action

_is_requested(_) if not input.action
