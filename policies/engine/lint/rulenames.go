package lint

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// The server asks for a few rules by name. These checks find rules that were meant to be among them.

// otherEnginesNames are what rules are called where OPA is used in other ways.
var otherEnginesNames = []string{"allow", "allowed", "deny", "denied", "violation"}

func (l *linter) checkRuleNames(module *source.Module) {
	pkg := module.Package()
	asked := l.askedOf(pkg)
	seen := map[string]bool{}
	for _, written := range module.Syntax.Rules {
		name := source.RuleName(written)
		if seen[name] || slices.Contains(asked, name) || len(written.Head.Args) > 0 {
			continue
		}
		if l.owner.Kind == policies.System && paths.OfRule(written).Within(paths.Transform...) {
			continue
		}
		seen[name] = true
		why := l.whyUnread(pkg, name, asked)
		if name == "systems" && l.isMeantAsSelector(module) {
			why = ": a stack's systems are selected by " + paths.Selected(l.owner.ID).String() + " alone"
		}
		if why != "" && !l.isMentioned(pkg.Child(name)) {
			l.warn(policies.UnreadRuleCode, written.Location, "%s in %s is never read%s", name, pkg, why)
		}
	}
}

// askedOf returns the names of the rules that the server asks of a package.
func (l *linter) askedOf(pkg paths.Path) []string {
	home := paths.Home(l.owner)
	isSystem := l.owner.Kind == policies.System
	is := func(other paths.Path) bool { return slices.Equal(pkg, other) }
	switch {
	case l.owner.Kind == policies.Library:
		return nil
	case l.decidesIn(pkg):
		return []string{"enforce", "monitor"}
	case is(home.Child(paths.Log...)):
		return []string{"mask", "drop"}
	case !isSystem && is(paths.Selector(l.owner.ID)):
		return []string{"systems"}
	case isSystem && is(paths.Transform[:2]):
		return []string{paths.Transform.Last()}
	case isSystem && is(paths.Features(l.owner.ID)):
		return []string{"exceptions"}
	case isSystem && is(paths.Path{"metadata", l.owner.ID, "notifications"}), !isSystem && is(home.Child("notifications")):
		return []string{"notify"}
	}
	return nil
}

// whyUnread ends the message, and is "" for a rule that looks like any other helper.
func (l *linter) whyUnread(pkg paths.Path, name string, asked []string) string {
	withinOwner := pkg[min(len(pkg), len(paths.Home(l.owner))):]
	meant := policies.SlipOf(name, slices.Values(asked))
	switch {
	case source.IsDecisionSet(name):
		return ": " + l.whereDecisionsComeFrom()
	case meant != "" && len(l.rules.at(pkg.Child(meant))) == 0, source.IsDecisionSet(meant), meant == "systems":
		return "; did you mean " + meant + "?"
	case l.decidesIn(pkg) && slices.Contains(otherEnginesNames, name):
		return `: only enforce decides, as in enforce contains {"denied": true} if …`
	case l.owner.Kind == policies.Library || len(withinOwner) == 0 || !isOrNearly(withinOwner[0], "transform"):
		return ""
	case (name == "newinput" || name == "new_input") && len(l.rules.at(paths.Transform)) == 0:
		return ": the input is transformed only by a system's " + paths.Transform.String()
	}
	return ""
}

// isMeantAsSelector goes by a stack's module's folder and package.
func (l *linter) isMeantAsSelector(module *source.Module) bool {
	home := paths.Home(l.owner)
	pkg := module.Package()
	isNamedSo := len(pkg) > len(home) && isOrNearly(pkg[len(home)], "selectors")
	return l.owner.Kind == policies.Stack && (isNamedSo || strings.HasPrefix(module.Name, l.owner.File("selectors")+"/"))
}

func isOrNearly(written, wanted string) bool {
	return written == wanted || policies.SlipOf(written, slices.Values([]string{wanted})) != ""
}

// decidesIn reports whether the owner's decisions come from a package.
func (l *linter) decidesIn(pkg paths.Path) bool {
	policy := paths.Home(l.owner).Child("policy")
	switch l.owner.Kind {
	case policies.System:
		return pkg.Within(policy...) && len(pkg) <= len(policy)+1
	case policies.Stack:
		return slices.Equal(pkg, policy)
	default:
		return false
	}
}

func (l *linter) whereDecisionsComeFrom() string {
	switch l.owner.Kind {
	case policies.System:
		return "a system's decisions come from data.policy and the packages one level below it"
	case policies.Stack:
		return "a stack's decisions come from " + paths.Home(l.owner).Child("policy").String() + " alone"
	default:
		return "a library's rules count only where a policy calls them"
	}
}

// checkTestFile finds the first rule that decisions would use, were it in another file.
func (l *linter) checkTestFile(module *source.Module) {
	// With no test in it, a file among the features or the selectors has most likely been misnamed.
	isMetadata := slices.Equal(module.Package(), paths.Features(l.owner.ID)) || slices.Equal(module.Package(), paths.Selector(l.owner.ID))
	isMisnamed := isMetadata && !slices.ContainsFunc(module.Syntax.Rules, source.RunsAsTest)
	i := slices.IndexFunc(module.Syntax.Rules, func(written *ast.Rule) bool {
		document := paths.OfRule(written)
		isRead := slices.ContainsFunc(l.reads, func(read paths.Path) bool { return read.Within(document...) })
		return isMisnamed || isRead || source.IsDecisionSet(source.RuleName(written)) || source.IsDecisionSet(document.Last())
	})
	if i >= 0 {
		written := module.Syntax.Rules[i]
		l.warn("RULE_IN_TEST_FILE", written.Location, "%s counts only in tests: %s", paths.OfRule(written), TestFilesAreLeftOut)
	}
}

var camelCaseTest = regexp.MustCompile(`^[tT]est[A-Z0-9]`)

// checkTestNames finds a rule that is nearly named as a test is, and that no other rule uses.
func (l *linter) checkTestNames(files []*source.Module) {
	isMisnamed := func(written *ast.Rule) bool {
		name := source.RuleName(written)
		first, _, hasMore := strings.Cut(name, "_")
		isNear := camelCaseTest.MatchString(name) || (hasMore && policies.SlipOf(first, slices.Values([]string{"test"})) != "")
		return isNear && len(written.Head.Args) == 0 && !written.Head.Assign && !written.Default && written.Head.Key == nil
	}
	used := sync.OnceValue(func() map[string]bool { return source.Words(files, isMisnamed) })
	for _, module := range files {
		for _, written := range module.Syntax.Rules {
			if isMisnamed(written) && !used()[source.RuleName(written)] {
				l.warn(policies.UnreadRuleCode, written.Location, "%s never runs: the name of a test starts with test_", source.RuleName(written))
			}
		}
	}
}

var (
	labelsRule = regexp.MustCompile(`(?m)^\s*(default\s+)?labels\b`)
	// endOfPackage finds the last word of a package's name.
	endOfPackage = regexp.MustCompile(`(?m)^\s*package\s+\S*?(\w+)"?\]?\s*(#.*)?$`)
)

// checkLabelsModules goes by their text, since they are run when they are saved, and not compiled with the rest.
func (l *linter) checkLabelsModules() {
	modules := slices.DeleteFunc(slices.Clone(l.owner.Metadata), func(module policies.Module) bool { return !module.SetsLabels() })
	if len(modules) > 0 && !slices.ContainsFunc(modules, func(module policies.Module) bool { return labelsRule.MatchString(module.Source) }) {
		place := &policies.Location{File: l.owner.MetadataFile(modules[0].Path), Line: 1, Column: 1}
		l.warnAt(policies.UnreadRuleCode, place, `this sets no label: only the rule labels is read, as in labels := {"environment": "production"}`)
	}
	for _, module := range modules {
		end := endOfPackage.FindStringSubmatch(module.Source)
		if end == nil || end[1] == "labels" || !labelsRule.MatchString(module.Source) {
			continue
		}
		uses := regexp.MustCompile(`\b` + end[1] + `\b`)
		isUsed := slices.ContainsFunc(modules, func(other policies.Module) bool { return other != module && uses.MatchString(other.Source) })
		if !isUsed {
			place := &policies.Location{File: l.owner.MetadataFile(module.Path), Line: 1, Column: 1}
			l.warnAt(policies.UnreadRuleCode, place, "this sets no label: they are read only from the package %s", paths.Path{"metadata", l.owner.ID, "labels"})
		}
	}
}
