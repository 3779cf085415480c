package lint

import (
	"iter"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// These checks are of data.library.parameters, by which a rule tells a snippet what to match.

func (l *linter) checkParameters(r *rule, expr *ast.Expr) {
	given, place := r.parametersOf(expr)
	if given == nil {
		l.checkMisnamedParameters(r, expr)
		// A helper may be given its parameters by whatever uses it. Nothing uses a decision rule.
		for _, snippet := range r.snippetsIn(expr) {
			doubts := snippet.DoubtParameters(ast.NewObject())
			if len(doubts) > 0 && source.IsDecisionSet(source.RuleName(r.Rule)) && l.decidesIn(r.pkg) && !r.setsParameters() {
				l.warnOfDoubts(doubts, ast.ObjectTerm(), expr.Location)
			}
		}
		return
	}
	if !l.affords(given) {
		return
	}
	if !r.readsData(expr) {
		l.warn(library.BadParameterCode, place, "these parameters reach no rule, since a `with` counts only for the expression that it ends: move it to the one that names the rule")
	}
	for _, snippet := range r.snippetsBehind(expr) {
		l.mentionAttributes(snippet, given)
		l.noteActionsIn(given)
		if path, isData := dataPath(given); isData {
			l.data = append(l.data, Mention{Path: path, Place: source.Locate(place), From: len(path), ParametersOf: snippet})
		} else if isLiteral(given.Value) && hasOnlyTextKeys(given.Value) {
			l.warnOfDoubts(snippet.DoubtParameters(given.Value), given, place)
		}
	}
}

// checkMisnamedParameters finds `with data.parameters as …`, which leaves a snippet with none.
func (l *linter) checkMisnamedParameters(r *rule, expr *ast.Expr) {
	for _, with := range expr.With {
		target := paths.Of(source.AsRef(with.Target))
		if (slices.Contains(target, "parameters") || slices.Contains(target, "params")) && len(r.snippetsIn(expr)) > 0 {
			l.warn(library.BadParameterCode, expr.Location, "the library does not read %s; did you mean %s?", with.Target, paths.Parameters)
		}
	}
}

// readsData reports whether an expression names anything under data, other than by a variable that already has its value.
func (r *rule) readsData(expr *ast.Expr) (found bool) {
	eachName(expr.NoWith(), func(term *ast.Term, _ int) {
		_, isData := dataPath(r.spellOut(term))
		found = found || (isData && !r.isLocal(term))
	})
	return found
}

func (r *rule) isLocal(term *ast.Term) bool {
	name, isName := term.Value.(ast.Var)
	return isName && len(r.locals[name]) > 0
}

// mentionAttributes has the attributes that an ABAC rule is to look for checked against the model, as any other name is.
func (l *linter) mentionAttributes(snippet *library.Snippet, given *ast.Term) {
	for _, parameter := range snippet.Parameters {
		attributes, _ := policies.Field(given.Value, parameter.Name).(ast.Object)
		if attributes == nil || parameter.Type != library.ObjectType {
			continue
		}
		part := "users"
		if parameter.Name == "resource_attributes" || strings.Contains(snippet.ID, ".resource_has") {
			part = "resources"
		}
		for _, key := range attributes.Keys() {
			if place := source.Locate(key.Location); place != nil && keyText(key) != "" {
				path := paths.Model.Child(part, paths.AnyKey, keyText(key))
				l.data = append(l.data, Mention{Path: path, Place: place, From: len(path) - 1})
				if wanted := attributes.Get(key); ast.IsConstant(wanted.Value) {
					l.noteUse(path, Use{EqualTo, wanted.Value}, wanted.Location)
				}
			}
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
			return unknownValue, place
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
		if r.isLocal(term) {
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

func isOfCalendar(mention Mention) bool {
	return mention.Path.IsBuiltIn() && slices.Contains(mention.Path, "calendar")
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

// checkStoredParameters checks parameters that are data, in the first world that has them.
func checkStoredParameters(mention Mention, worlds iter.Seq[World]) (warnings []*policies.Problem) {
	for world := range upTo(worlds, sampledWorlds) {
		given := world.Data.At(mention.Path...)
		if given == nil {
			continue
		}
		for _, doubt := range mention.ParametersOf.DoubtParameters(given.Value()) {
			warning := policies.Problemf(doubt.Code, mention.Place, "in %s, %s", mention.Path, doubt.Message)
			warning.Quotes = world.Owner
			warnings = append(warnings, warning)
		}
		break
	}
	return warnings
}
