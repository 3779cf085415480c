# Who holds which groups and roles. Each rule that the index can answer has two
# forms: a lookup in data.overrule.index, and the definition that the index is
# built to agree with, which serves wherever there is no index.
package overrule.directory

indexed if {
	data.overrule.index.ready
	is_string(input.subject)
}

subject_groups := groups if {
	indexed
	groups := data.overrule.index.groups[input.subject]
} else := [] if {
	indexed
} else := sort(groups_of(input.subject))

subject_roles := roles if {
	is_string(input.subject)
	roles := data.overrule.index.roles[input.subject]
} else := [] if {
	indexed
} else := sort(roles_of(input.subject))

index_knows(id) if {
	data.overrule.index.ready
	is_string(id)
}

groups_of(id) := {name | some name in data.overrule.index.groups[id]} if {
	index_knows(id)
} else := {id} if {
	is_group(id)
} else := {name |
	group := data.object.groups[name]
	takes_in(group, "users", id)
}

roles_of(id) := {role | some role in data.overrule.index.roles[id]} if {
	index_knows(id)
} else := {role |
	groups := groups_of(id)
	subjects := binding_subjects(data.object.role_bindings[role])
	binds(subjects, id, groups)
}

binds(subjects, id, _) if takes_in(subjects, "ids", id)

binds(subjects, _, groups) if {
	some id in subjects.ids
	id in groups
}

# Parts of the model are read through functions, so that the type checker
# accepts a model written in Rego that leaves some of them out.
binding_subjects(binding) := binding.subjects

listed_in(members, list) := {id | some id in members[list]}

takes_in(members, list, id) if id in members[list]

takes_in(members, _, id) if has_membership_attributes(members, id)

has_membership_attributes(members, id) if {
	wanted := members["membership-attributes"]
	is_object(wanted)
	count(wanted) > 0
	attributes := attributes_of(id)
	is_object(attributes)
	fits(attributes, wanted)
}

# An object fits one that it is a subset of, at any depth. All else must be equal.
fits(whole, part) if {
	every path, value in leaves(part) {
		fits_at(whole, path, value)
	}
}

# The values that only objects lead to, by their paths.
leaves(part) := {path: value |
	walk(part, [path, value])
	every length, _ in path {
		is_object(value_at(part, array.slice(path, 0, length)))
	}
}

fits_at(whole, path, value) if {
	is_object(value)
	is_object(value_at(whole, path))
}

fits_at(whole, path, value) if {
	not is_object(value)
	value_at(whole, path) == value
}

# Two defaults tell a value that is there from one that is missing.
value_at(whole, path) := value if {
	value := object.get(whole, path, 1)
	value == object.get(whole, path, 2)
}

# A subject is a user, else a group, else a service account.
is_user(id) if _ = data.object.users[id]

is_group(id) if {
	not is_user(id)
	_ = data.object.groups[id]
}

attributes_of(id) := data.object.users[id] if {
	is_user(id)
} else := data.object.service_accounts[id] if {
	not is_group(id)
}
