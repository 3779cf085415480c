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

_singular := {"actions": "action", "subjects": "subject", "resources": "resource"}

rewrite_known_filters(filters) := {object.get(_singular, [name], name): patterns | some name, patterns in filters}

key_matches_well_known_filter(key) := key in object.keys(_singular)

object_get_empty(whole, key, otherwise) := value if {
	value := whole[key]
	value != ""
} else := otherwise

object_contains_key(whole, key) if _ = whole[key]

object_super_sub_compare(whole, part) if data.overrule.directory.fits(whole, part)

resource_glob(pattern, resource) := glob.match(pattern, [".", "/", ":"], resource)

identity(value) := value
