package optimize

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/optimize/direct"
	"overrule/policies/engine/paths"
	"overrule/policies/library"
)

// Library loops. The library's snippets are straight lines, but for a few small functions
// that go through a parameter. A direct run does those in Go. So in
//
//	abac.v1.user_has_attributes[message] with data.library.parameters as {"attributes": {"team": "a"}}
//
// the `every` of object_has_all_attributes becomes hasAll, and the rule runs without OPA's evaluator.
//
// The two are equal if all that is looked at has the documented shape. In any other case the run is Unsure.

// libraryLoops returns the functions, by their paths.
func libraryLoops() map[string]direct.Function {
	loops := map[string]direct.Function{}
	for _, version := range library.Versions {
		for name, function := range map[string]direct.Function{
			"utils.v1.input_includes_requirements":     includesRequirements,
			"policy.general.v1._matches":               matchesParameter,
			"policy.abac.v1.object_has_all_attributes": objectHasAll,
			"policy.abac.v1._some_resource_has_all":    someResourceHasAll,
			"policy.calendar.v1._lists_day":            listsDay,
			"policy.calendar.v1._lists_month":          listsMonth,
			"policy.rbac.v1._as_set":                   asSet,
		} {
			loops[paths.BuiltIn.Child(version, "library").Child(strings.Split(name, ".")...).MapKey()] = function
		}
	}
	return loops
}

// loop is one call of one of those functions.
type loop struct {
	matcher
	frame *direct.Frame
}

func newLoop(f *direct.Frame) loop { return loop{matcher{deadline: f.Deadline()}, f} }

// read returns nil for what is undefined.
func (l *loop) read(keys ...*ast.Term) *ast.Term {
	value, outcome := l.frame.Read(keys)
	l.declined = l.declined || outcome == direct.Unsure
	return value
}

func (l *loop) parameter(name *ast.Term) *ast.Term { return l.field(l.read(parametersKeys...), name) }

func (l *loop) gives(value *ast.Term) (*ast.Term, direct.Outcome) {
	if l.declined {
		return nil, direct.Unsure
	}
	return value, direct.Passed
}

// trueOrUndefined ends a function that has no default.
func (l *loop) trueOrUndefined(holds bool) (*ast.Term, direct.Outcome) {
	if !holds && !l.declined {
		return nil, direct.Stopped
	}
	return l.gives(ast.InternedTerm(true))
}

// everyPair reports whether each key and value of an object hold.
func (l *loop) everyPair(of *ast.Term, holds func(key, value *ast.Term) bool) bool {
	object, isObject := of.Value.(ast.Object)
	if !isObject {
		l.declined = true
		return false
	}
	return !object.Until(func(key, value *ast.Term) bool {
		_, isString := key.Value.(ast.String)
		l.declined = l.declined || !isString || l.deadline.Cancelled()
		return l.declined || !holds(key, value)
	})
}

var (
	fieldDelimiters    = newDelimiters("./")
	resourceDelimiters = newDelimiters("./:")
	resourceKey        = ast.StringTerm("resource")
	singularFields     = map[ast.Value]*ast.Term{
		actionsKey.Value: ast.StringTerm("action"), ast.String("subjects"): ast.StringTerm("subject"), resourcesKey.Value: resourceKey,
	}
)

func includesRequirements(f *direct.Frame, arguments []*ast.Term) (*ast.Term, direct.Outcome) {
	l := newLoop(f)
	includes := l.everyPair(arguments[0], func(name, patterns *ast.Term) bool {
		var value *ast.Term
		if singular := singularFields[name.Value]; singular != nil {
			value = l.field(f.Input, singular)
		}
		if value == nil {
			value = l.field(f.Input, name)
		}
		return value != nil && l.anyMatches(patterns, fieldDelimiters, value)
	})
	return l.gives(ast.InternedTerm(includes))
}

var (
	parametersKeys = paths.Parameters.Ref()[1:]
	resourcesKeys  = paths.Model.Child("resources").Ref()[1:]
	globsKeys      = paths.Index.Child("resource_globs").Ref()[1:]
	daysKey        = ast.StringTerm("days")
	monthsKey      = ast.StringTerm("months")
	lengthsKey     = ast.StringTerm("lengths")
	byPrefixKey    = ast.StringTerm("by_prefix")
)

func matchesParameter(f *direct.Frame, arguments []*ast.Term) (*ast.Term, direct.Outcome) {
	l := newLoop(f)
	return l.trueOrUndefined(l.anyMatches(l.parameter(arguments[0]), fieldDelimiters, arguments[1]))
}

func objectHasAll(f *direct.Frame, arguments []*ast.Term) (*ast.Term, direct.Outcome) {
	l := newLoop(f)
	return l.trueOrUndefined(l.hasAll(arguments[0], arguments[1]))
}

func (l *loop) hasAll(attributes, wanted *ast.Term) bool {
	return l.everyPair(wanted, func(key, value *ast.Term) bool {
		// Comparing a larger value is left to OPA, whose checks keep it to the deadline.
		const largest = 4 << 10
		l.declined = l.declined || policies.SizeUpTo(value.Value, largest) > largest
		held := l.field(attributes, key)
		return !l.declined && held != nil && held.Value.Compare(value.Value) == 0
	})
}

// someResourceHasAll also does the work of overrule.resources.matching.
func someResourceHasAll(f *direct.Frame, arguments []*ast.Term) (*ast.Term, direct.Outcome) {
	l := newLoop(f)
	resource := l.field(f.Input, resourceKey)
	globs := l.read(globsKeys...)
	if resource == nil || globs == nil {
		return nil, direct.Unsure
	}
	text, isText := resource.Value.(ast.String)
	if !isText || !utf8.ValidString(string(text)) {
		return nil, direct.Unsure
	}
	qualifies := func(id *ast.Term) bool {
		attributes := l.read(resourcesKeys[0], resourcesKeys[1], id)
		return attributes != nil && l.matches(id, resourceDelimiters, resource) && l.hasAll(attributes, arguments[0])
	}
	byPrefix := l.field(globs, byPrefixKey)
	byGlob := l.anyItem(l.field(globs, lengthsKey), func(length *ast.Term) bool {
		characters, _ := length.Value.(ast.Number).Int()
		return l.anyItem(l.field(byPrefix, ast.StringTerm(firstCharacters(string(text), characters))), qualifies)
	})
	return l.trueOrUndefined(qualifies(resource) || byGlob)
}

func firstCharacters(text string, count int) string {
	for position := range text {
		if count == 0 {
			return text[:position]
		}
		count--
	}
	return text
}

func listsDay(f *direct.Frame, arguments []*ast.Term) (*ast.Term, direct.Outcome) {
	l := newLoop(f)
	today, isText := arguments[0].Value.(ast.String)
	l.declined = !isText
	wanted := strings.ToLower(string(today))
	return l.trueOrUndefined(l.anyItem(l.parameter(daysKey), func(day *ast.Term) bool {
		name, isName := day.Value.(ast.String)
		l.declined = l.declined || !isName
		lowered := strings.ToLower(string(name))
		return lowered == wanted
	}))
}

func listsMonth(f *direct.Frame, arguments []*ast.Term) (*ast.Term, direct.Outcome) {
	l := newLoop(f)
	spellings := policies.Strings(arguments[0].Value)
	return l.trueOrUndefined(l.anyItem(l.parameter(monthsKey), func(name *ast.Term) bool {
		var text string
		switch name := name.Value.(type) {
		case ast.String:
			text = string(name)
		case ast.Number:
			text = string(name)
			l.declined = l.declined || len(text) > 2 || text[0] < '1' || strings.Contains(text, ".") // only 1 to 99 surely print as written
		default:
			l.declined = true
		}
		return slices.Contains(spellings, strings.ToLower(text))
	}))
}

func asSet(_ *direct.Frame, arguments []*ast.Term) (*ast.Term, direct.Outcome) {
	items, isList := policies.Items(arguments[0].Value)
	isNoName := func(item *ast.Term) bool { return !ast.IsScalar(item.Value) }
	if !isList || slices.ContainsFunc(items, isNoName) {
		return nil, direct.Unsure
	}
	return ast.SetTerm(items...), direct.Passed
}
