# Finds the entries of data.object.resources that a resource matches.
package overrule.resources

# An id with no glob syntax matches only itself, so the index lists the others.
patterns := data.overrule.index.resource_globs if {
	data.overrule.index.ready
} else := [id | _ = data.object.resources[id]]

ids_matching(resource) := {id |
	is_string(resource)
	some id in array.concat(patterns, [resource])
	_ = data.object.resources[id]
	is_string(id)
	glob.match(id, [".", "/", ":"], resource)
}

default matching := set()

matching := ids_matching(input.resource)
