package global.systemtypes["entitlements:1.0"].library.policy.rbac.v1

# The helpers that say what roles permit.

import data.overrule.directory

default resource_is_matched(_, _, _, _, _) := false

resource_is_matched(role, side, connective, action, resource) if {
	some entry in role[side][connective]
	glob.match(entry.actions[_], ["."], action)
	glob.match(entry.resources[_], ["."], resource)
}

role_allows_access(role, request) if _side_covers(role, "allow", request)

role_denies_access(role, request) if _side_covers(role, "deny", request)

_side_covers(role, side, request) if {
	resource_is_matched(role, side, "include", request.action, request.resource)
	not resource_is_matched(role, side, "exclude", request.action, request.resource)
}

role_can_do_what[role] := _permissions(definition) if definition := data.object.roles[role]

user_can_do_what[id] := permissions if {
	directory.known[id]
	permissions := {permission |
		some role in directory.roles_of(id)
		some permission in role_can_do_what[role]
	}
}

roles_actions_for_resource[resource] := entries if {
	_ = data.object.resources[resource]
	entries := {{"role": role, "action": p.action, "outcome": p.outcome, "connective": p.connective} |
		some role, permissions in role_can_do_what
		some p in permissions
		p.resource == resource
	}
}

who_can_do_this[resource] := by_action if {
	entries := roles_actions_for_resource[resource]
	by_action := {action: _who(entries, action) | action := entries[_].action}
}

_who(entries, action) := {{"subject": subject, "action": action, "outcome": entry.outcome, "connective": entry.connective} |
	some entry in entries
	entry.action == action
	some subject in subjects_for_role[entry.role]
}

who_can_do_this_glob(resource, action) := {who |
	is_string(action)
	some id in data.overrule.resources.ids_matching(resource)
	some who in _who(roles_actions_for_resource[id], action)
}

who_can_do_this_glob_all_actions(resource) := {who |
	some id in data.overrule.resources.ids_matching(resource)
	some of_one_action in who_can_do_this[id]
	some who in of_one_action
}

matched_who_can_do_this := set() if {
	not input.resource
} else := who_can_do_this_glob_all_actions(input.resource) if {
	not input.action
} else := who_can_do_this_glob(input.resource, input.action)
