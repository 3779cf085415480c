package stacks.production.selectors

import data.library.v1.utils.labels.match.v1 as match

systems[system_id] {
	include := {"environment": {"production"}}
	exclude := {}
	metadata := data.metadata[system_id]
	match.all(metadata.labels.labels, include, exclude)
}
