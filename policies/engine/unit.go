package engine

import (
	"path"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// unit is all the Rego of one owner, parsed and made ready to compile.
type unit struct {
	modules   []*module // what decisions run
	withTests []*module // the same with the tests left in; nil if there are none
	testFiles []*module // those of withTests that decisions never load
	selectors []*module // a stack's selector modules that hold rules
	aliases   []*module // a library's modules under its other name
	errs      []*policies.Error
}

// home is where under data an owner's packages and data lie.
func home(owner *policies.Owner) address {
	if owner.Kind == policies.System {
		return nil
	}
	return address{owner.Kind.Folder(), owner.ID}
}

func parseOwner(owner *policies.Owner, nesting int) *unit {
	u := &unit{}
	add := func(source policies.Module, parsed *module, errs []*policies.Error) {
		if u.errs = append(u.errs, errs...); len(errs) > 0 {
			return
		}
		switch parsed = withoutIndexUnderOverrides(parsed); {
		case source.IsTest():
			u.testFiles = append(u.testFiles, parsed)
		case owner.Kind == policies.Stack && parsed.pkg().within(home(owner).child("selectors")...):
			if len(parsed.syntax.Rules) > 0 {
				u.selectors = append(u.selectors, parsed)
			}
		default:
			u.modules = append(u.modules, parsed)
		}
	}
	for _, source := range owner.Modules {
		parsed, errs := parseOwned(owner, source, nesting)
		add(source, parsed, errs)
	}
	own := len(u.modules)
	for _, source := range owner.Metadata {
		// Labels are worked out when they are saved, and then are plain data.
		if !source.In(policies.LabelsFolder) {
			parsed, errs := parseMetadata(owner, source, nesting)
			add(source, parsed, errs)
		}
	}
	u.modules = unifyDecisionSets(u.modules)
	if owner.Kind == policies.System {
		u.modules = separateExceptions(u.modules, owner.ID)
	}
	if len(u.testFiles) > 0 || slices.ContainsFunc(u.modules, hasTestRules) {
		u.withTests = slices.Concat(u.modules, u.selectors, u.testFiles)
	}
	if owner.Kind == policies.Library {
		u.aliases = underOtherName(u.modules)
	} else {
		// Others may read a library's or a feature's test_mode; nobody reads these.
		u.modules = slices.Concat(withoutTestRules(u.modules[:own]), u.modules[own:])
	}
	return u
}

func folders(modulePath string) []string {
	if dir := path.Dir(modulePath); dir != "." {
		return strings.Split(dir, "/")
	}
	return nil
}

// parseOwned parses one of an owner's modules, and refuses it outside the owner's rows.
func parseOwned(owner *policies.Owner, source policies.Module, nesting int) (*module, []*policies.Error) {
	implied := home(owner).child(folders(source.Path)...)
	if len(folders(source.Path)) == 0 && owner.Kind != policies.Library {
		implied = implied.child("policy")
	}
	parsed, errs := parseModule(owner.File(source.Path), source.Source, implied, nesting)
	if errs != nil {
		return nil, errs
	}
	pkg, place := parsed.pkg(), parsed.syntax.Package.Location
	switch {
	case owner.Kind == policies.System && pkg.within("metadata", owner.ID):
		return nil, []*policies.Error{regoError(place,
			"%s is the system's metadata, not one of its modules: use setLabels, setFeatures or putMetadataModules, or the folder metadata/%s", pkg, owner.ID)}
	case owner.Kind == policies.System && !pkg.inSystemRows():
		return nil, []*policies.Error{regoError(place, "%s cannot define %s: data.%s is reserved", owner, pkg, pkg[0])}
	case owner.Kind == policies.Stack && pkg.within("policy"):
		parsed = movedTo(parsed, home(owner).child(pkg...))
	case owner.Kind == policies.Library && pkg.within("global", owner.ID):
	case !pkg.within(home(owner)...):
		return nil, []*policies.Error{regoError(place, "%s cannot define %s: its packages lie under %s", owner, pkg, home(owner))}
	}
	return parsed, checkSandbox(parsed)
}

func parseMetadata(owner *policies.Owner, source policies.Module, nesting int) (*module, []*policies.Error) {
	implied := address{"metadata", owner.ID}.child(folders(source.Path)...)
	parsed, errs := parseModule(owner.MetadataFile(source.Path), source.Source, implied, nesting)
	if errs != nil {
		return nil, errs
	}
	// A test file never reaches a decision, so it may be in a package of its own.
	if pkg := parsed.pkg(); !pkg.within(implied[:3]...) && (!source.IsTest() || !pkg.within(implied[:2]...)) {
		return nil, []*policies.Error{regoError(parsed.syntax.Package.Location,
			"the %s of %s cannot define %s: use the package %s, or no package line", implied[2], owner, pkg, strings.TrimPrefix(implied[:3].String(), "data."))}
	}
	if place := misshapenExceptions(parsed, featuresAddress(owner.ID)); place != nil {
		return nil, []*policies.Error{regoError(place, `exceptions must be a rule of the features that holds names, as in exceptions := {"a"}, not a package or a function`)}
	}
	return parsed, checkSandbox(parsed)
}

func misshapenExceptions(m *module, features address) *ast.Location {
	exceptions := features.child("exceptions")
	for _, rule := range m.syntax.Rules {
		if m.pkg().within(exceptions...) || (len(rule.Head.Args) > 0 && ruleAddress(rule).within(exceptions...)) {
			return rule.Location
		}
	}
	return nil
}

// linkable is what another owner's Rego can refer to.
func (u *unit) linkable() []*module { return slices.Concat(u.modules, u.aliases) }
