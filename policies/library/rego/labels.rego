# The label matcher that DAS selectors are written with. policies.Matcher is
# the same logic in Go, for structured selectors.
package library.v1.utils.labels.match.v1

keys_delimiters := ["-", ".", "_", "/"]

values_delimiters := ["-", ".", "_"]

exists(labels, key, values) if _value_matches(labels[key], values)

all(labels, include, exclude) if {
	count(include) > 0
	includes_each(labels, include)
	includes_none(labels, exclude)
}

includes_each(labels, requirements) if {
	every key, values in requirements {
		includes_some(labels, {key: values})
	}
}

includes_some(labels, requirements) if count(filter(labels, requirements)) > 0

includes_none(labels, requirements) if count(filter(labels, requirements)) == 0

filter(labels, requirements) := {key: value |
	some key, value in labels
	some pattern, values in requirements
	glob.match(pattern, keys_delimiters, key)
	_value_matches(value, values)
}

_value_matches(_, values) if count(values) == 0

_value_matches(value, values) if {
	some pattern in values
	glob.match(pattern, values_delimiters, value)
}
