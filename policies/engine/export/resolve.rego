# Overrule's conflict resolution, for stock OPA. The sets come as arguments, so
# that the type checker does not hold the keys of one policy against another.
package overrule.resolve

default allowed(_) := false

# One deny outweighs any allow. So does a verdict that is not a Boolean.
allowed(enforced) if {
	{verdict | verdict := enforced[_].denied} - {false} == set()
	{verdict | verdict := enforced[_].allowed} - {false} == {true}
}

# OPA reads `enforce[decision] if …` as an object, whose keys then count.
members(document, otherwise) := document if {
	is_set(document)
} else := {key | document[key]} if {
	is_object(document)
} else := otherwise

at(document, key) := document[key]

malformed := {{"denied": true, "message": "a policy's decisions are not a set"}}

union_at(decisions, key) := {item |
	items := decisions[_][key]
	not is_object(items)
	item := items[_]
}

decision_types := {true: "ALLOWED", false: "DENIED"}
