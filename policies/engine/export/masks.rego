# Has stock OPA scrub the copies of what a system's mask rules remove, as the server
# does. The server cannot do it for an agent, since it never sees the removed values.
package overrule.masks

# The copies go first, since removing an array's item moves those after it.
with_copies(written) := array.concat(sort(upserts(rules)), last_first(rules)) if {
	type_name(written) in {"set", "array", "object"}
	rules := listed(written)
	every rule in rules { is_readable(rule) }
} else := ["/input", "/result"]

# OPA would upload nothing of a decision that has any other mask.
is_readable(rule) if {
	regex.match(`^/(input|result|nd_builtin_cache)(/([^%]|%[0-9a-fA-F]{2})*)?$`, pointer(rule))
	has_known_op(rule)
}

has_known_op(rule) if is_string(rule)

has_known_op(rule) if rule.op in {"remove", "upsert"}

# For the same reason, an array is masked from its end.
last_first(rules) := [rule | some [_, rule] in array.reverse(sort([[place(rule), rule] | some rule in rules]))]

place(rule) := [[count(key), key] | some key in keys_of(rule)]

keys_of(rule) := split(trim_left(pointer(rule), "/"), "/")

listed(written) := [rule | written[rule]] if {
	is_object(written)
} else := [rule | some rule in written]

pointer(rule) := rule if {
	is_string(rule)
} else := rule.path

event := object.filter(input, {"input", "result"})

# Each is a path, its keys as text, and a string or a number.
leaves contains [path, [sprintf("%v", [key]) | some key in path], value] if {
	walk(event, [path, value])
	type_name(value) in {"string", "number"}
}

is_masked(keys, rules) if {
	some rule in rules
	masked := keys_of(rule)
	array.slice(keys, 0, count(masked)) == masked
}

# A key such as a card's number or an address is data; one such as "scope" is not.
is_data(key) if regex.match(`[0-9@]`, key)

# Each is a path that ends in such a key, and its keys as text.
data_keys contains [path, [sprintf("%v", [key]) | some key in path]] if {
	walk(event, [path, _])
	count(path) > 1
	is_string(path[count(path) - 1])
	is_data(path[count(path) - 1])
}

masked_texts(rules) := {found | some [_, at, found] in leaves; is_masked(at, rules)} | {at[count(at) - 1] |
	some [_, at] in data_keys
	is_masked(array.slice(at, 0, count(at) - 1), rules)
}

# Texts of under four bytes turn up anywhere by chance, so only their quoted forms are looked for.
spellings(value) := {text |
	plain := sprintf("%v", [value])
	some text in {plain, regex.replace(plain, `^(?i:bearer|basic) `, "")}
	count(hex.encode(text)) >= 8
} | {text |
	is_string(value)
	value != ""
	some quoted in {json.marshal(value), sprintf("%q", [value])}
	text := unquoted_if_long(quoted, value)
}

unquoted_if_long(quoted, value) := substring(quoted, 1, count(quoted) - 2) if {
	count(hex.encode(value)) >= 8
} else := quoted

# Who did what to which resource is spared, or a caller could hide it by sending it as a secret too.
is_spared(secret, rules) if {
	some key in ["subject", "action", "resource"]
	not is_masked(["input", key], rules)
	part := event.input[key]
	is_string(part)
	contains(part, secret)
	true in {part == secret, count(secret) < 20}
}

# Where one text starts with another, the longer is tried first, or its end would be left showing.
any_of(texts) := concat("|", [regex.replace(text, `[\\.+*?()|\[\]{}^$]`, `\$0`) | some text in array.reverse(sort(texts))])

upserts(rules) := {{"op": "upsert", "path": concat("/", array.concat([""], keys)), "value": value} |
	replacements := {secret: "[masked]" |
		some found in masked_texts(rules)
		some secret in spellings(found)
		not is_spared(secret, rules)
	}
	count(replacements) > 0
	pattern := any_of(object.keys(replacements))
	copies := {[path, reachable(at, replacements), scrubbed] |
		some [path, at, found] in leaves
		not is_masked(at, rules)
		scrubbed := regex.replace(sprintf("%v", [found]), pattern, "[masked]")
		scrubbed != sprintf("%v", [found])
	}

	# Only keys that are data are renamed. The server's own masks, and its verdict, go by the others.
	renamed := {[path, reachable(at, replacements), "[masked]"] |
		some [path, at] in data_keys
		replacements[path[count(path) - 1]]
		array.slice(at, 0, count(at) - 1) != ["result", "outcome", "stacks"]
		not is_named(at, rules)
	}
	patched := json.patch(event, array.concat(
		[{"op": "replace", "path": path, "value": scrubbed} | some [path, _, scrubbed] in copies],
		[{"op": "move", "from": path, "path": array.concat(array.slice(path, 0, count(path) - 1), [key])} | some [path, _, key] in array.reverse(sort(renamed))],
	))
	some [changed, keys, _] in (copies | renamed)
	value := object.get(patched, array.slice(changed, 0, count(keys)), null)
}

# A key that a rule goes by must stay for that rule to find it.
is_named(keys, rules) if {
	some rule in rules
	shared := min([count(keys), count(keys_of(rule))])
	array.slice(keys, 0, shared) == array.slice(keys_of(rule), 0, shared)
}

# OPA cannot follow a key that it would have to escape, and would upload one that is a secret, so what holds that key is replaced.
reachable(keys, secrets) := array.slice(keys, 0, min({count(keys)} | {i | some i, key in keys; i > 0; is_unreachable(key, secrets)}))

is_unreachable(key, _) if not regex.match(`^[\w.~@$&+:=-]+$`, key)

is_unreachable(key, secrets) if {
	secrets[key]
	is_data(key)
}
