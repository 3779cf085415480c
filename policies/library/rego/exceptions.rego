# Adds granted exceptions to those that a system's features declare, in whichever
# collection they were declared. The engine does the same in Go for features
# that are constant.
package overrule.exceptions

# data.overrule.withheld names those to leave out, to find what they waive.
merge(declared) := (declared | granted) - withheld if {
	is_set(declared)
} else := [name | some name in array.concat(declared, sort(granted)); not name in withheld] if {
	is_array(declared)
} else := object.remove(object.union(declared, {name: true | some name in granted; not declared[name]}), withheld) if {
	is_object(declared)
} else := granted - withheld

granted := {name | some name in data.overrule.granted}

withheld := {name | some name in data.overrule.withheld}
