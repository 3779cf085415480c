package lint

import (
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/gobwas/glob"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// These checks are of what rules give to the built-in library, and to OPA's
// built-ins. Given a bad value, neither fails: the rule just never fires.

func (l *linter) checkCalls(r *rule) {
	ast.WalkExprs(r.Rule, func(expr *ast.Expr) bool {
		l.checkParameters(r, expr)
		l.checkBareSet(r, expr)
		if terms, isCall := expr.Terms.([]*ast.Term); isCall {
			l.checkCall(r, terms)
		}
		return false
	})
	ast.WalkTerms(r.Rule, func(term *ast.Term) bool {
		if call, isCall := term.Value.(ast.Call); isCall {
			l.checkCall(r, call)
		}
		l.checkCalendarValues(term)
		return false
	})
}

func isOfCalendar(mention Mention) bool {
	return mention.Path.Within("global", "systemtypes") && slices.Contains(mention.Path, "calendar")
}

// checkCalendarValues is for a literal that may reach a calendar rule by a way that cannot be seen.
func (l *linter) checkCalendarValues(literal *ast.Term) {
	object, isObject := literal.Value.(ast.Object)
	isOtherKey := func(key *ast.Term) bool {
		return !slices.Contains([]string{"timezone", "start_time", "end_time", "days", "months"}, keyText(key))
	}
	if !isObject || (!l.usesCalendar && slices.ContainsFunc(object.Keys(), isOtherKey)) {
		return
	}
	for _, key := range []string{"timezone", "start_time", "end_time"} {
		text, isText := policies.Field(object, key).(ast.String)
		if !isText {
			continue
		}
		place := object.Get(ast.StringTerm(key)).Location
		if key == "timezone" && !library.IsTimeZone(string(text)) {
			l.warn("UNKNOWN_TIME_ZONE", place, "%s is not an IANA time zone, so a calendar rule that is given it never matches", policies.Quote(string(text)))
		} else if library.IsBeyondRegoTime(string(text)) {
			l.warn("TIME_OUT_OF_RANGE", place,
				"%s is outside the years 1678 to 2261, so a calendar rule that is given it never matches; leave it out for an open range", policies.Quote(string(text)))
		}
	}
}

// firstArguments check a constant that one of OPA's built-ins takes first.
var firstArguments = map[string]func(text string) error{
	ast.GlobMatch.Name:  func(text string) error { return errorOf(glob.Compile(text)) },
	ast.RegexMatch.Name: func(text string) error { return errorOf(regexp.Compile(text)) },
	ast.NetCIDRContains.Name: func(text string) error {
		return errorOf(netip.ParsePrefix(text))
	},
	ast.ParseRFC3339Nanos.Name: func(text string) error { return errorOf(time.Parse(time.RFC3339, text)) },
}

func errorOf[T any](_ T, err error) error { return err }

func (l *linter) checkCall(r *rule, call []*ast.Term) {
	if len(call) < 2 {
		return
	}
	if function, isData := dataPath(r.spellOut(call[0])); isData {
		if analysis.TakesFilters(function) {
			filters := r.literalOf(call[1])
			l.warnOfDoubts(library.DoubtFilters(filters.Value), filters, call[1].Location)
		}
		return
	}
	check := firstArguments[call[0].String()]
	if check == nil {
		return
	}
	const longest = 1000 // a longer pattern could take long to compile
	text, isText := r.resolve(call[1]).Value.(ast.String)
	if !isText || len(text) > longest {
		return
	}
	if err := check(string(text)); err != nil {
		l.warn(library.BadParameterCode, call[1].Location, "%s cannot read %s, so this never holds: %v", call[0], policies.Quote(string(text)), err)
	}
}

// literalOf resolves a term and, if it is an object, its values.
func (r *rule) literalOf(term *ast.Term) *ast.Term {
	term = r.resolve(term)
	object, isObject := term.Value.(ast.Object)
	if !isObject {
		return term
	}
	resolved := ast.NewObject()
	object.Foreach(func(key, value *ast.Term) { resolved.Insert(key, r.resolve(value)) })
	return ast.NewTerm(resolved)
}

// warnOfDoubts places each at the value that it is about, if that is there.
func (l *linter) warnOfDoubts(doubts []library.Doubt, given *ast.Term, otherwise *ast.Location) {
	for _, doubt := range doubts {
		place := otherwise
		if value := given.Get(ast.StringTerm(doubt.Key)); value != nil && value.Location != nil {
			place = value.Location
		}
		l.warn(doubt.Code, place, "%s", doubt.Message)
	}
}

func (l *linter) checkParameters(r *rule, expr *ast.Expr) {
	given, place := r.parametersOf(expr)
	if given == nil {
		// A helper may be given its parameters by whatever uses it. Nothing uses a decision rule.
		if source.IsDecisionSet(source.RuleName(r.Rule)) && l.decidesIn(r.pkg) && !r.setsParameters() {
			for _, snippet := range r.snippetsIn(expr) {
				l.warnOfDoubts(snippet.DoubtParameters(ast.NewObject()), ast.ObjectTerm(), expr.Location)
			}
		}
		return
	}
	for _, snippet := range r.snippetsBehind(expr) {
		if path, isData := dataPath(given); isData {
			l.data = append(l.data, Mention{Path: path, Place: source.Locate(place), From: len(path), ParametersOf: snippet})
		} else if isLiteral(given.Value) && hasOnlyTextKeys(given.Value) {
			l.warnOfDoubts(snippet.DoubtParameters(given.Value), given, place)
		}
	}
}

func hasOnlyTextKeys(value ast.Value) bool {
	object, isObject := value.(ast.Object)
	return !isObject || !slices.ContainsFunc(object.Keys(), func(key *ast.Term) bool { return keyText(key) == "" })
}

// parametersOf returns what an expression's `with`s make of data.library.parameters, or nil.
func (r *rule) parametersOf(expr *ast.Expr) (given *ast.Term, place *ast.Location) {
	for _, with := range expr.With {
		target, _ := dataPath(r.spellOut(with.Target))
		if !target.Within(paths.Parameters...) {
			continue
		}
		place = with.Location
		switch keys := target[len(paths.Parameters):]; {
		case len(keys) == 0:
			given = r.literalOf(with.Value)
		case len(keys) == 1 && given == nil:
			given = ast.ObjectTerm(ast.Item(ast.StringTerm(keys[0]), r.resolve(with.Value)))
		case len(keys) == 1 && policies.NewDocument(given.Value).IsObject():
			given.Value.(ast.Object).Insert(ast.StringTerm(keys[0]), r.resolve(with.Value)) // literalOf made a copy
		default:
			return ast.VarTerm("unknown"), place
		}
	}
	return given, place
}

func (r *rule) setsParameters() (found bool) {
	ast.WalkWiths(r.Rule, func(with *ast.With) bool {
		target, isData := dataPath(r.spellOut(with.Target))
		found = found || (isData && target.Overlaps(paths.Parameters))
		return found
	})
	return found
}

// snippetsIn returns the snippets that an expression names.
func (r *rule) snippetsIn(expr *ast.Expr) (snippets []*library.Snippet) {
	eachName(expr.NoWith(), func(term *ast.Term, _ int) {
		if _, isName := term.Value.(ast.Var); isName && len(r.locals[term.Value.(ast.Var)]) > 0 {
			return // its value was worked out earlier
		}
		path, _ := dataPath(r.spellOut(term))
		if snippet := library.SnippetAt(path); snippet != nil && !slices.Contains(snippets, snippet) {
			snippets = append(snippets, snippet)
		}
	})
	return snippets
}

// snippetsBehind also returns those that it reaches through one of the owner's rules.
func (r *rule) snippetsBehind(expr *ast.Expr) []*library.Snippet {
	snippets := r.snippetsIn(expr)
	eachName(expr.NoWith(), func(term *ast.Term, _ int) {
		helpers, _ := r.index.find(r.spellOut(term))
		if len(helpers) != 1 || helpers[0].setsParameters() {
			return
		}
		helper := helpers[0]
		for _, inner := range helper.Body {
			snippets = append(snippets, helper.snippetsIn(inner)...)
		}
		if helper.Head.Value != nil {
			snippets = append(snippets, helper.snippetsIn(ast.NewExpr(helper.Head.Value))...)
		}
	})
	return snippets
}

// checkBareSet finds a set that stands as a condition. An empty set is as true as any other.
func (l *linter) checkBareSet(r *rule, expr *ast.Expr) {
	term, isAlone := expr.Terms.(*ast.Term)
	if !isAlone {
		return
	}
	named := r.spellOut(term)
	path, _ := dataPath(named)
	snippet := library.SnippetAt(path)
	definitions, rest := r.index.find(named)
	isLibrarySet := snippet != nil && snippet.IsCondition() && len(path) == library.SnippetDepth
	isOwnSet := len(definitions) > 0 && len(rest) == 0 && definitions[0].Head.RuleKind() == ast.MultiValue && len(definitions[0].Head.Ref()) == 1
	if !isLibrarySet && !isOwnSet {
		return
	}
	outcome, comparison := "always", "> 0"
	if expr.Negated {
		outcome, comparison = "never", "== 0"
	}
	l.warn("SET_AS_CONDITION", expr.Location, "%s is a set, which is true even when it is empty, so this %s holds: write count(%[1]s) %[3]s", path.Last(), outcome, comparison)
}
