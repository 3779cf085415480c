package global.systemtypes["entitlements:1.0"].library.policy.rbac.v1

# The helpers that say who is in the object model, and who holds what. Those that
# are objects are partial rules, so that asking for one key works out only that one.

import data.overrule.directory

default object_users := set()

object_users := data.object.users

default object_groups := set()

object_groups := data.object.groups

plausible_subjects contains id if directory.known[id]

subject_type(id) := "user" if {
	directory.is_user(id)
} else := "group" if {
	directory.is_group(id)
} else := "service_account" if {
	_ = data.object.service_accounts[id]
} else := "none"

groups_for_subject(id) := directory.groups_of(id)

dynamic_groups_by_subject[id] := directory.groups_by_attributes(id) if {
	directory.accounts[id]
	is_string(id)
}

direct_roles_by_subject[id] := directory.roles_by_id(id) if directory.known[id]

dynamic_roles_by_subject[id] := directory.roles_by_attributes(id) if directory.known[id]

transitive_roles[id] := roles if {
	directory.known[id]
	roles := {role |
		some group in directory.groups_of(id)
		some role in directory.roles_by_id(group)
	}
}

nontransitive_roles_bound_to_subject(id) := directory.roles_by_id(id) | directory.roles_by_attributes(id)

roles_bound_to_subject(id) := directory.roles_of(id)

subjects_for_role[role] := subjects if {
	_ = data.object.roles[role]
	subjects := {id | some id in directory.holders(role)}
}
