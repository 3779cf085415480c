package lint

import (
	"regexp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

var (
	startsAtARoot = regexp.MustCompile(`^/(input|result|nd_builtin_cache)(/|$)`)
	likeInput     = regexp.MustCompile(`^/?((?i:inputs?)[/.])?`)
)

// checkLogRule checks a rule of system.log, whose input is the whole log event.
func (l *linter) checkLogRule(r *rule) {
	if l.owner.Kind == policies.Library || !slices.Equal(r.pkg, paths.Home(l.owner).Child(paths.Log...)) {
		return
	}
	r.eachName(func(term *ast.Term, written int) {
		ref := source.AsRef(term)
		if path := paths.Of(ref); written > 0 && ref.HasPrefix(ast.InputRootRef) && len(path) > 0 && slices.Contains(usualFields, path[0]) {
			l.warn(unknownNameCode, term.Location, "here the input is the log's event, and the request lies within it; did you mean input.input.%s?", path[0])
		}
	})
	switch source.RuleName(r.Rule) {
	case "drop":
		isText := r.Head.Value != nil && keyText(r.Head.Value) != ""
		if r.Head.Key != nil || isText {
			l.warn("WRONG_TYPE", r.Location, "this drops nothing, since drop must be true: write drop if …")
		}
	case "mask":
		for _, mask := range decisionsOf(r) {
			pointer := keyText(mask)
			if path, isText := policies.Field(mask.Value, "path").(ast.String); isText {
				pointer = string(path)
			}
			if pointer != "" && !startsAtARoot.MatchString(pointer) {
				l.warn(library.BadParameterCode, mask.Location, "a mask starts with /input or /result, and with this one neither is logged at all; did you mean %s?",
					policies.Quote("/input/"+likeInput.ReplaceAllString(pointer, "")))
			}
		}
	}
}
