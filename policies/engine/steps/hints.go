package steps

import (
	"regexp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/phrase"
)

// hint says how a test nearly came out the other way, or returns "".
func (c *builtinCall) hint(held bool) string {
	if c.builtin == nil || len(c.operands) < 2 || slices.ContainsFunc(c.operands, func(o operand) bool { return o.isSecret }) {
		return ""
	}
	const mostPairs = 1000
	pairs := 0
	for _, a := range c.operands[0].values {
		for _, b := range c.operands[1].values {
			pairs++
			if pairs > mostPairs {
				return ""
			}
			if hint := c.hintFor(a, b, held); hint != "" {
				return hint
			}
		}
	}
	return ""
}

func (c *builtinCall) hintFor(a, b ast.Value, held bool) string {
	switch c.builtin {
	case ast.LessThan, ast.LessThanEq, ast.GreaterThan, ast.GreaterThanEq:
		return phrase.Misordered(a, b)
	case ast.NotEqual:
		held = !held
	}
	if held {
		return ""
	}
	switch {
	case isEquality(c.builtin) || c.builtin == ast.NotEqual:
		if c.operands[0].isConstant() {
			a, b = b, a
		}
		return phrase.Near(a, b)
	case c.builtin == ast.Member:
		return nearMember(a, b)
	case c.builtin == ast.GlobMatch && len(c.operands) > 2 && len(c.operands[2].values) == 1:
		return nearGlob(a, b, c.operands[2].values[0])
	}
	first, isText := a.(ast.String)
	second, areTexts := b.(ast.String)
	if !isText || !areTexts {
		return ""
	}
	return nearTexts(c.builtin, string(first), string(second))
}

// otherItemHint is for `xs[_] != x`, which is often meant as "x is not in xs" and holds though x is.
func (t *teller) otherItemHint(at compiledExpr, c *builtinCall) string {
	if c.builtin != ast.NotEqual || len(c.operands) != 2 {
		return ""
	}
	for i, item := range c.operands {
		other := c.operands[1-i]
		if item.isSecret || len(other.values) != 1 {
			continue
		}
		if list := t.listBehind(at, item.term); len(list.values) == 1 && policies.HasItem(list.values[0], other.values[0]) {
			return "one item that differs is enough, and " + list.name + " also has " + phrase.Value(other.values[0])
		}
	}
	return ""
}

// contradictionHint is for `x == "a"` and `x == "b"` in one body, which are often meant as either of them.
func (t *teller) contradictionHint(at compiledExpr, failed *builtinCall) string {
	name := failed.pinned()
	for _, earlier := range at.lines {
		if name == "" || earlier == at.line || len(earlier.last().visit.Expr.With)+len(at.visit.Expr.With) > 0 {
			break
		}
		if held := t.testAt(earlier.last()); held != nil && held.pinned() == name {
			return "it also needs " + earlier.text() + ", and the two can never both hold"
		}
	}
	return ""
}

// pinned returns the name of what a test compares with a constant for equality, or "". One that goes through a collection can equal two.
func (c *builtinCall) pinned() string {
	named := c.named()
	if !isEquality(c.builtin) || len(named) != 1 || strings.Contains(named[0].name, "[") {
		return ""
	}
	if !slices.ContainsFunc(c.operands, func(o operand) bool { return ast.IsScalar(o.term.Value) }) {
		return ""
	}
	return named[0].name
}

// listBehind returns the collection that a variable goes through, or an operand with no values.
func (t *teller) listBehind(at compiledExpr, term *ast.Term) operand {
	for range deepest {
		switch value := term.Value.(type) {
		case ast.Var:
			defined, isFound := at.definition(value)
			if !isFound || defined.visit == at.visit || copiedFrom(defined.visit.Expr, value) == nil {
				return operand{}
			}
			at, term = defined, copiedFrom(defined.visit.Expr, value)
		case ast.Ref:
			key, _ := value[len(value)-1].Value.(ast.Var)
			if defined, _ := at.definition(key); len(value) < 2 || defined.visit != at.visit {
				return operand{}
			}
			list := t.operandsOf(at, []*ast.Term{prefixOf(value, len(value)-1)})[0]
			list.name = t.spell(at.scope, value[:len(value)-1])
			return list
		default:
			return operand{}
		}
	}
	return operand{}
}

func nearMember(item, collection ast.Value) string {
	if object, isObject := collection.(ast.Object); isObject && object.Get(ast.NewTerm(item)) != nil {
		return "`in` looks among an object's values, and " + phrase.Value(item) + " is one of its keys"
	}
	if _, isText := collection.(ast.String); isText {
		return phrase.Value(collection) + " is a string, not a list"
	}
	items, _ := policies.Items(collection)
	if list, isList := policies.Items(item); isList && slices.ContainsFunc(list, func(one *ast.Term) bool { return policies.HasItem(collection, one.Value) }) {
		return "`in` looks for the list " + phrase.Value(item) + " as a whole, and not for its items"
	}
	return phrase.NearAny(item, items)
}

func nearGlob(pattern, delimiters, text ast.Value) string {
	stops := strings.Join(policies.Strings(delimiters), "")
	if isEmpty(delimiters) {
		stops = "." // which is what OPA takes [] for
	}
	glob, isText := pattern.(ast.String)
	matched, areTexts := text.(ast.String)
	if !isText || !areTexts {
		return ""
	}
	return phrase.NearGlob(string(glob), stops, string(matched))
}

var textTests = map[*ast.Builtin]func(a, b string) bool{
	ast.StartsWith: strings.HasPrefix,
	ast.EndsWith:   strings.HasSuffix,
	ast.Contains:   strings.Contains,
	ast.RegexMatch: func(pattern, text string) bool {
		matches, err := regexp.MatchString(pattern, text)
		return err == nil && matches
	},
}

func nearTexts(builtin *ast.Builtin, a, b string) string {
	const longest = 256
	passes := textTests[builtin]
	switch {
	case passes == nil || len(a)+len(b) > longest:
		return ""
	case builtin == ast.RegexMatch && passes("(?i)"+a, b), builtin != ast.RegexMatch && passes(strings.ToLower(a), strings.ToLower(b)):
		return "it would hold but for the case of some letters"
	case builtin != ast.RegexMatch && passes(strings.Trim(a, "/ "), strings.Trim(b, "/ ")):
		return "it would hold but for a slash or a space at one end"
	case a != "" && b != "" && passes(b, a):
		return "it would hold with its operands the other way round"
	case builtin != ast.RegexMatch && strings.Contains(b, "*"):
		return "a * is no wildcard here"
	}
	return ""
}

// looksFalse is true of values that other languages take for false.
func looksFalse(value ast.Value) bool {
	switch value := value.(type) {
	case ast.String:
		meant, isBoolean := policies.BooleanIn(string(value))
		return value == "" || value == "0" || (isBoolean && !meant)
	case ast.Number:
		return value.Compare(ast.Number("0")) == 0
	case ast.Null:
		return true
	}
	return isEmpty(value)
}
