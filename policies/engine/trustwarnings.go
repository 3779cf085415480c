package engine

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// These warnings are of powers over a stack that its owners may not know others have.

const trustsLibraryCode = "TRUSTS_LIBRARY"

// trustedByFeatures finds the libraries and stacks that a system's features or transform rely on.
func (g *Graph) trustedByFeatures(s *System) (warnings []*policies.Problem) {
	if slices.Contains(s.facts.trusted, link.AnyOwner) {
		warnings = append(warnings, policies.Problemf(trustsLibraryCode, findText(s.Metadata, s.MetadataFile, isFeatures, "data."),
			"the features or the transform of %s read libraries or stacks without naming one, so whoever may edit any of them can change what the stacks see", s.Owner))
	}
	for _, trusted := range g.ownersOf(s.facts.trusted) {
		place := findText(s.Metadata, s.MetadataFile, isFeatures, trusted.ID)
		if place == nil {
			place = findText(s.Modules, s.File, func(module policies.Module) bool { return module.In("transform") }, trusted.ID)
		}
		warning := policies.Problemf(trustsLibraryCode, place, "the features or the transform of %s read %s, so whoever may edit that %s "+
			"can change what the stacks see, and get the system out from under their rules", s.Owner, trusted, trusted.Kind)
		warning.Names = trusted.ID
		warnings = append(warnings, warning)
	}
	return warnings
}

// trustedBySelector finds the libraries and other stacks that a stack's selector relies on.
func (g *Graph) trustedBySelector(stack *Stack) (warnings []*policies.Problem) {
	if !stack.IsCustom() {
		return nil
	}
	ids := sharedOwnersIn(stack.selector.Custom.Needs.Reads)
	if slices.Contains(ids, link.AnyOwner) {
		warnings = append(warnings, policies.Problemf(trustsLibraryCode, findInSelector(stack, "systems"),
			"the selector of %s reads libraries or stacks without naming one, so whoever may edit any of them can choose whether it will apply to a later system", stack.Owner))
	}
	for _, trusted := range g.ownersOf(ids) {
		if trusted.ID == stack.ID {
			continue
		}
		warning := policies.Problemf(trustsLibraryCode, findInSelector(stack, trusted.ID),
			"the selector of %s reads %s, so whoever may edit that %s can choose whether the stack will apply to a system that is created or relabelled later",
			stack.Owner, trusted, trusted.Kind)
		warning.Names = trusted.ID
		warnings = append(warnings, warning)
	}
	return warnings
}

// ownersOf leaves out the ids that are of no library or stack.
func (g *Graph) ownersOf(ids []string) (owners []*policies.Owner) {
	for _, id := range ids {
		if owner := g.Owner(id); isShared(owner) {
			owners = append(owners, owner)
		}
	}
	return owners
}

// sharedOwnersIn returns the ids of the libraries and stacks that some paths lie in, and link.AnyOwner if one may lie in any.
func sharedOwnersIn(reads []paths.Path) (ids []string) {
	for _, read := range reads {
		switch {
		case len(read) == 0 || !slices.Contains(paths.SharedRoots, read[0]):
		case len(read.Known()) == 1:
			ids = append(ids, link.AnyOwner)
		default:
			ids = append(ids, read[1])
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// logHiding is a rule of a system's, or of a stack's, that can keep from the log who did what.
type logHiding struct {
	place *policies.Location
	what  string
}

// findLogHiding returns nil if there is none.
func findLogHiding(linked *link.Result, pkg paths.Path) *logHiding {
	for _, drop := range linked.RulesOf(pkg.Child("drop")) {
		if drop.Else != nil || !ast.BooleanTerm(false).Equal(drop.Head.Value) {
			return &logHiding{source.Locate(drop.Location), "keep whole decisions out of the log"}
		}
	}
	for _, definition := range linked.DefinitionsOf(pkg.Child("mask")) {
		if slices.ContainsFunc(masksIn(definition.Written), mayHideTheRequest) {
			return &logHiding{source.Locate(definition.Written.Location), "remove or rewrite the subject, the action, the resource or the result in the log"}
		}
	}
	return nil
}

func masksIn(rule *ast.Rule) []*ast.Term {
	head := rule.Head
	switch ref := head.Ref(); {
	case head.Key != nil:
		return []*ast.Term{head.Key}
	case len(ref) > 1:
		return ref[1:]
	}
	if masks, isList := policies.Items(head.Value.Value); isList && rule.Else == nil {
		return masks
	}
	return []*ast.Term{ast.VarTerm("unknown")}
}

// mayHideTheRequest is true of a mask whose path only evaluation shows.
func mayHideTheRequest(mask *ast.Term) bool {
	pointer := mask.Value
	if _, isObject := pointer.(ast.Object); isObject {
		pointer = policies.Field(pointer, "path")
	}
	text, isWritten := knownStart(pointer)
	if !isWritten || strings.Contains(text, "%") {
		return true
	}
	path := paths.Path(policies.ParseDataPath(text))
	return path.OverlapsAny([]paths.Path{{"input", "subject"}, {"input", "action"}, {"input", "resource"}, {"result", "allowed"}})
}

// knownStart returns a pointer that is written out, or the whole keys with which a sprintf starts one.
func knownStart(pointer ast.Value) (start string, isKnown bool) {
	call, isCall := pointer.(ast.Call)
	if !isCall || len(call) < 2 || call[0].String() != ast.Sprintf.Name {
		text, isText := pointer.(ast.String)
		return string(text), isText
	}
	format, isText := call[1].Value.(ast.String)
	start, _, _ = strings.Cut(string(format), "%")
	return start[:strings.LastIndex(start, "/")+1], isText
}

const hidesFromLogCode = "HIDES_FROM_LOG"

func (g *Graph) logWarningsOf(s *System) []*policies.Problem {
	hiding := s.logHiding
	if hiding == nil || len(g.stacksOf.Get(s.ID)) == 0 {
		return nil
	}
	return []*policies.Problem{policies.Problemf(hidesFromLogCode, hiding.place, "this rule can %s, which the stacks of %s rely on: their owners are told so", hiding.what, s.Owner)}
}

// logWarningsFor has no place in the other's Rego, where a comment of its owner's could silence it.
func (g *Graph) logWarningsFor(stack *Stack) (warnings []*policies.Problem) {
	covered := g.SystemsOf(stack.ID)
	warn := func(system, who string, hiding *logHiding) {
		warning := policies.Problemf(hidesFromLogCode, nil, "%s%s has a rule that can %s, so the record of %s there may be incomplete", who, g.Owner(system), hiding.what, stack.Owner)
		warning.Names = system
		warnings = append(warnings, warning)
	}
	for id := range g.hidingFromLog.Keys() {
		if covered.Has(id) {
			warn(id, "", g.Policy(id).logHiding)
		}
		// The other stack is not named, since this one's owner may not know of it.
		if shared := firstInBoth(covered, g.SystemsOf(id)); shared != "" && id != stack.ID {
			warn(shared, "another stack of ", g.Policy(id).logHiding)
		}
	}
	return warnings
}

// firstInBoth returns "" if two sets have nothing in common.
func firstInBoth(these, those policies.Set) string {
	if these.Len() > those.Len() {
		these, those = those, these
	}
	for id := range these.Keys() {
		if those.Has(id) {
			return id
		}
	}
	return ""
}
