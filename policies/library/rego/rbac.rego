package global.systemtypes["entitlements:1.0"].library.policy.rbac.v1

import data.overrule.directory

# METADATA
# title: A role allows the request
# description: Matches when a role that the subject holds allows the action on the resource.
# custom:
#   snippet: match
any_role_allows_access contains sprintf("Access is allowed by roles %s", [concat(", ", roles)]) if {
	roles := _roles_that("allow")
	roles != set()
}

# METADATA
# title: A role denies the request
# description: Matches when a role that the subject holds denies the action on the resource.
# custom:
#   snippet: match
any_role_denies_access contains sprintf("Access is denied by roles %s", [concat(", ", roles)]) if {
	roles := _roles_that("deny")
	roles != set()
}

_roles_that(outcome) := {role |
	some role in directory.subject_roles
	entries := data.object.roles[role][outcome]
	_covers(entries, "include")
	not _covers(entries, "exclude")
}

_covers(entries, connective) if {
	some entry in entries[connective]
	glob.match(entry.actions[_], ["."], input.action)
	glob.match(entry.resources[_], ["."], input.resource)
}

# METADATA
# title: The subject's roles
# description: An entitlement that lists, under `roles`, the roles that the subject holds. Undefined with no subject.
# custom:
#   snippet: entitlements
roles_bound_to_request_subject := {{
	"snippet": "global/systemtypes/entitlements:1.0/library/policy/rbac/v1/roles_bound_to_request_subject",
	"roles": _as_set(roles),
}} if {
	roles := directory.subject_roles
}

# METADATA
# title: The subject's groups
# description: An entitlement that lists, under `groups`, the groups that the subject is in. Undefined with no subject.
# custom:
#   snippet: entitlements
groups_for_input_user := {{
	"snippet": "global/systemtypes/entitlements:1.0/library/policy/rbac/v1/groups_for_input_user",
	"groups": _as_set(groups),
}} if {
	groups := directory.subject_groups
}

_as_set(items) := {item | some item in items}
