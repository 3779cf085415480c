# Finds the entries of data.object.resources that a resource matches.
package overrule.resources

# An id with no glob syntax matches only itself. The index files the others under the text that they start with.
patterns_for(resource) := [id |
	some length in data.overrule.index.resource_globs.lengths
	some id in data.overrule.index.resource_globs.by_prefix[substring(resource, 0, length)]
] if {
	data.overrule.index.ready
} else := [id | _ = data.object.resources[id]]

ids_matching(resource) := {id |
	is_string(resource)
	some id in array.concat(patterns_for(resource), [resource])
	_ = data.object.resources[id]
	is_string(id)
	glob.match(id, [".", "/", ":"], resource)
}

default matching := set()

matching := ids_matching(input.resource)
