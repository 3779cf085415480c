package lint

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Rego never takes "true" for true, or "Sales" for "sales", and says nothing. These checks find data that
// nearly fits what a rule does with it. As with names, a value that is merely missing draws no warning.

// fit is what comes of using one value. A value may neither work nor be near enough to say why not.
type fit struct {
	works     bool
	code, why string    // why follows the document's name
	meant     ast.Value // the operand that would work, or nil
}

func misfit(code string, meant ast.Value, format string, args ...any) fit {
	return fit{code: code, meant: meant, why: fmt.Sprintf(format, args...)}
}

// checkUse is silent if the use works in any world, or if another of all the mentions looks for the value as the data has it.
func checkUse(mention Mention, all []Mention, worlds iter.Seq[World]) *policies.Problem {
	sample := upTo(worlds, sampledWorlds)
	found, system := mention.findFit(sample, sampledEntries, func(f fit) bool { return f.works || f.why != "" })
	looksForMeant := func(other Mention) bool {
		return other.Use != nil && other.Use.Operand != nil && other.Use.Operand.Compare(found.meant) == 0 && slices.Equal(other.Path, mention.Path)
	}
	if found.why == "" || (found.meant != nil && slices.ContainsFunc(all, looksForMeant)) {
		return nil
	}
	if elsewhere, _ := mention.findFit(worlds, allEntries, func(f fit) bool { return f.works }); elsewhere.works {
		return nil
	}
	warning := policies.Problemf(found.code, mention.Place, "%s %s", mention.Path, found.why)
	warning.Quotes = system
	return warning
}

// findFit tries each value at the mention's path. It returns the first fit that is wanted, if any, and the system that has it.
func (m Mention) findFit(worlds iter.Seq[World], entries int, isWanted func(fit) bool) (found fit, system string) {
	for world := range worlds {
		foundNone := eachAt(world.Data, m.Path, entries, func(held *policies.Document) (goOn bool) {
			found = m.Use.try(held)
			return !isWanted(found)
		})
		if !foundNone {
			return found, world.Owner
		}
	}
	return fit{}, ""
}

func (u Use) try(held *policies.Document) fit {
	if held.IsObject() {
		return u.tryObject(held)
	}
	value := held.Value()
	switch u.Kind {
	case EqualTo:
		return tryEqual(value, u.Operand)
	case OrderedBy:
		return tryOrder(value, u.Operand)
	case IndexedBy:
		return tryIndex(value, u.Operand)
	case AsCondition:
		return tryCondition(value)
	case AsAction:
		return tryAction(value, u.Operand)
	default:
		return fit{works: true}
	}
}

// tryObject never asks for the whole value, which takes long to merge if it is large.
func (u Use) tryObject(held *policies.Document) fit {
	if u.Kind != SearchedFor {
		return fit{works: u.Kind == IndexedBy}
	}
	values := slices.Collect(upTo(membersOf(held), sampledEntries))
	if len(values) == 0 || slices.ContainsFunc(values, isText) {
		return fit{works: len(values) > 0}
	}
	return misfit("WRONG_TYPE", nil, "is an object, and `in` looks at its values, not its keys: write …[%s]", u.Operand)
}

func isText(value ast.Value) bool {
	_, is := value.(ast.String)
	return is
}

func isNumber(value ast.Value) bool {
	_, is := value.(ast.Number)
	return is
}

func tryEqual(held, wanted ast.Value) fit {
	switch {
	case held.Compare(wanted) == 0:
		return fit{works: true}
	case policies.HasItem(held, wanted):
		return misfit("WRONG_TYPE", nil, "is a list, and so is never %s: write %[1]s in …", policies.ShowValue(wanted))
	case policies.HasItem(wanted, held):
		return misfit("WRONG_TYPE", nil, "is never %s, which is one value and not a choice: write a rule for each", policies.ShowValue(wanted))
	case ast.IsScalar(held) && policies.FoldValue(jsonOf(held)) == policies.FoldValue(jsonOf(wanted)):
		return misfit("NEAR_MISS", held, "is never %s, since values must be equal in type and case too; did you mean %s?", policies.ShowValue(wanted), policies.ShowValue(held))
	}
	return fit{}
}

func jsonOf(value ast.Value) string { return string(policies.AppendJSON(nil, value)) }

func tryOrder(held, bound ast.Value) fit {
	if (isNumber(held) && isText(bound)) || (isText(held) && isNumber(bound)) {
		return misfit("WRONG_TYPE", nil, "is %s and %s is %s, and any text is greater than any number: make both numbers, with to_number if need be",
			policies.TypeWithArticle(held), policies.ShowValue(bound), policies.TypeWithArticle(bound))
	}
	return fit{works: ast.ValueName(held) == ast.ValueName(bound)}
}

func tryIndex(held, key ast.Value) fit {
	if array, isArray := held.(*ast.Array); isArray && array.Len() > 0 && isText(array.Elem(0).Value) {
		return misfit("WRONG_TYPE", nil, "is an array, in which [%s] asks for a position, and so finds nothing: write %[1]s in …", key)
	}
	_, isSet := held.(ast.Set)
	return fit{works: isSet}
}

// tryCondition never finds that it works, since one "false" is enough to go wrong. NO may be Norway.
func tryCondition(held ast.Value) fit {
	text, _ := held.(ast.String)
	if meant, isBoolean := policies.BooleanIn(string(text)); isBoolean && !meant && text != "NO" {
		return misfit("TEXT_FOR_BOOLEAN", nil, "can be the text %s, and a rule takes any text for true: compare it with ==", text)
	}
	return fit{}
}

func tryAction(listed, action ast.Value) fit {
	written := policies.Text(action)
	meant := policies.SlipOf(written, slices.Values([]string{policies.Text(listed)}))
	// Another first letter makes another word, as in HEAD and READ, or lock and block.
	if meant != "" && strings.EqualFold(written[:1], meant[:1]) {
		return misfit("UNKNOWN_ACTION", listed, "is never %s; did you mean %s?", policies.ShowValue(action), policies.ShowValue(listed))
	}
	return fit{works: listed.Compare(action) == 0}
}
