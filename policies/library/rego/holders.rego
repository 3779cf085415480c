# The part of the directory that only helpers and entitlements ask for. It is a
# file of its own so that most bundles can do without it.
package overrule.directory

groups_by_attributes(id) := {name | some name in groups_of(id); data.overrule.index.matched.groups[name][id]} if {
	index_knows(id)
} else := {name | has_membership_attributes(data.object.groups[name], id)}

roles_by_id(id) := {role | some role in data.overrule.index.bound[id]} if {
	index_knows(id)
} else := {role | id in listed_in(binding_subjects(data.object.role_bindings[role]), "ids")}

roles_by_attributes(id) := {role | some role in roles_of(id); data.overrule.index.matched.roles[role][id]} if {
	index_knows(id)
} else := {role | has_membership_attributes(binding_subjects(data.object.role_bindings[role]), id)}

subject_is_mentioned if is_user(input.subject)

subject_is_mentioned if _ = data.object.service_accounts[input.subject]

subject_is_mentioned if count(subject_groups) + count(subject_roles) > 0

holders(role) := ids | members | matched("roles", role, subjects) if {
	subjects := binding_subjects(data.object.role_bindings[role])
	ids := listed_in(subjects, "ids")
	members := {id |
		some name in ids
		group := data.object.groups[name]
		some id in (listed_in(group, "users") | matched("groups", name, group))
		not is_group(id)
	}
}

matched(kind, name, members) := {id | data.overrule.index.matched[kind][name][id]} if {
	data.overrule.index.ready
} else := {id |
	members["membership-attributes"]
	some id in accounts
	has_membership_attributes(members, id)
}

accounts contains id if _ = data.object.users[id]

accounts contains id if _ = data.object.service_accounts[id]

# Every id that the model mentions. Stored data would take the number 17 for the id "17".
known contains id if {
	mentioned[id]
	is_string(id)
}

mentioned contains id if accounts[id]

mentioned contains id if _ = data.object.groups[id]

mentioned contains id if data.overrule.index.groups[id]

mentioned contains id if data.overrule.index.bound[id]

mentioned contains id if {
	not data.overrule.index.ready
	some id in listed_in(data.object.groups[_], "users")
}

mentioned contains id if {
	not data.overrule.index.ready
	some id in listed_in(binding_subjects(data.object.role_bindings[_]), "ids")
}
