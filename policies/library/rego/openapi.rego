package global.systemtypes["entitlements:1.0"].library.transform.openapi.v1

# Reads a Swagger 2.0 or OpenAPI 3 document as its input.
openapi_resources := {_as_glob(segments): _with_variables(item, segments) |
	_is_supported
	some path, item in input.paths
	segments := split(path, "/")
}

# Unquoted in YAML, a version is a number.
_is_supported if input.swagger in {"2.0", 2}

_is_supported if split(sprintf("%v", [input.openapi]), ".")[0] == "3"

_as_glob(segments) := concat("/", [_star_if_variable(segment) | some segment in segments])

_star_if_variable(segment) := "*" if {
	_variable(segment)
} else := segment

_variable(segment) := trim(segment, "{}") if regex.match(`^\{[^{}]*\}$`, segment)

_with_variables(item, segments) := object.union(item, {"_variables": variables}) if {
	variables := {position: _variable(segment) | some position, segment in segments}
	count(variables) > 0
} else := item
