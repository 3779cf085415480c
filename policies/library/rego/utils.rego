package global.systemtypes["entitlements:1.0"].library.utils.v1

# True when each named field of the input matches one of its globs, and else false.
default input_includes_requirements(_) := false

input_includes_requirements(filters) if {
	every name, patterns in filters {
		value := _field(name)
		some pattern in patterns
		glob.match(pattern, [".", "/"], value)
	}
}

_field(name) := input.action if {
	name == "actions"
} else := input.subject if {
	name == "subjects"
} else := input.resource if {
	name == "resources"
} else := input[name]
