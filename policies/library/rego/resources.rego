# Finds the entries of data.object.resources that a request's resource matches.
package overrule.resources

# An id with no glob syntax matches only itself, so the index lists the others.
patterns := data.overrule.index.resource_globs if {
	data.overrule.index.ready
} else := [id | _ = data.object.resources[id]]

matching contains id if {
	is_string(input.resource)
	some id in array.concat(patterns, [input.resource])
	_ = data.object.resources[id]
	is_string(id)
	glob.match(id, [".", "/", ":"], input.resource)
}
