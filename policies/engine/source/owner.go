package source

import (
	"path"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// Rego is all the Rego of one owner, parsed and sorted by what it is for.
type Rego struct {
	Modules   []*Module // what decisions run
	Aliases   []*Module // a library's modules under its other name
	Selectors []*Module // a stack's selector modules, if any of them holds a rule
	TestFiles []*Module // which decisions never load
	WithTests []*Module // what tests run; nil if there are no tests
	Errs      []*policies.Error
	Unread    []Unread // the files that Errs are about, but for tests
}

// Linkable is what another owner's Rego can refer to.
func (r *Rego) Linkable() []*Module { return slices.Concat(r.Modules, r.Aliases, r.Selectors) }

// Parser reads owners' Rego.
type Parser struct {
	Nesting int // the deepest that a module may be
	// Rewrite, unless it is nil, has the last word on each file.
	Rewrite func(*Module) *Module
}

// Parse reads all of an owner's modules and metadata, apart from its labels.
// Those are worked out when they are saved, and from then on are plain data.
func (p Parser) Parse(owner *policies.Owner) (rego *Rego) {
	rego = &Rego{}
	defer func() {
		if cause := recover(); cause != nil {
			errs := []*policies.Error{Errorf(nil, "reading the Rego of %s failed: %v", owner, cause)}
			rego = &Rego{Errs: errs, Unread: []Unread{{Package: paths.Home(owner), Err: errs[0]}}}
		}
	}()
	for _, file := range owner.Modules {
		module, errs := p.parseOwnModule(owner, file)
		if len(errs) > 0 && !file.IsTest() {
			rego.Unread = append(rego.Unread, Unread{File: file, Package: p.packageOfUnread(owner, file), Err: errs[0]})
		}
		p.add(rego, owner, file, module, errs)
	}
	for _, file := range owner.Metadata {
		if !file.In(policies.LabelsFolder) {
			module, errs := p.ParseMetadata(owner, file)
			p.add(rego, owner, file, module, errs)
		}
	}
	// A selector module with no rules counts only for its annotations.
	if !slices.ContainsFunc(rego.Selectors, (*Module).ReadsAnnotations) {
		rego.Selectors = slices.DeleteFunc(rego.Selectors, func(module *Module) bool { return len(module.Syntax.Rules) == 0 })
	}
	rego.Modules = unifyDecisionSets(rego.Modules)
	if owner.Kind == policies.System {
		rego.Modules = withGrantedExceptions(rego.Modules, owner.ID)
	}
	if len(rego.TestFiles) > 0 || slices.ContainsFunc(rego.Modules, hasTestRules) {
		rego.WithTests = slices.Concat(rego.Modules, rego.Selectors, rego.TestFiles)
		rego.Modules = withoutTestsOfMain(rego.Modules)
	}
	if owner.Kind == policies.Library {
		rego.Aliases = underOtherName(rego.Modules)
	}
	return rego
}

func (p Parser) add(rego *Rego, owner *policies.Owner, file policies.Module, module *Module, errs []*policies.Error) {
	if len(errs) > 0 {
		rego.Errs = append(rego.Errs, errs...)
		return
	}
	module = withTextKeysOfData(module)
	if p.Rewrite != nil {
		module = p.Rewrite(module)
	}
	isSelector := owner.Kind == policies.Stack && module.Package().Within(paths.Selector(owner.ID)...)
	switch {
	case file.IsTest():
		rego.TestFiles = append(rego.TestFiles, module)
	case isSelector:
		rego.Selectors = append(rego.Selectors, module)
	default:
		rego.Modules = append(rego.Modules, module)
	}
}

func foldersOf(file policies.Module) []string {
	if dir := path.Dir(file.Path); dir != "." {
		return strings.Split(dir, "/")
	}
	return nil
}

func impliedPackage(owner *policies.Owner, file policies.Module) paths.Path {
	implied := paths.Home(owner).Child(foldersOf(file)...)
	if len(foldersOf(file)) == 0 && owner.Kind != policies.Library {
		return implied.Child("policy")
	}
	return implied
}

// parseOwnModule parses one of an owner's modules, and refuses a package that is not the owner's.
func (p Parser) parseOwnModule(owner *policies.Owner, file policies.Module) (*Module, []*policies.Error) {
	module, errs := p.parseFile(owner.File(file.Path), file.Source, impliedPackage(owner, file))
	if errs != nil {
		return nil, errs
	}
	if owner.Kind == policies.Stack && module.Package().Within("policy") {
		module = movedTo(module, paths.Home(owner).Child(module.Package()...))
	}
	if err := checkPackage(owner, module); err != nil {
		return nil, []*policies.Error{err}
	}
	return module, checkSandbox(module)
}

func checkPackage(owner *policies.Owner, module *Module) *policies.Error {
	pkg := module.Package()
	place := module.Syntax.Package.Location
	switch {
	case owner.Kind == policies.System && pkg.Within("metadata", owner.ID):
		return Errorf(place, "%s is the system's metadata, not one of its modules: "+
			"use setLabels, setFeatures or putMetadataModules, or the folder metadata/%s", pkg, owner.ID)
	case owner.Kind == policies.System && !pkg.IsSystemOwned():
		return Errorf(place, "%s cannot define %s: data.%s is reserved", owner, pkg, pkg[0])
	case owner.Kind == policies.Library && pkg.Within("global", owner.ID):
		return nil
	case !pkg.Within(paths.Home(owner)...):
		return Errorf(place, "%s cannot define %s: its packages lie under %s", owner, pkg, paths.Home(owner))
	}
	return nil
}

// ParseMetadata parses one of a system's labels, features or notifications modules.
func (p Parser) ParseMetadata(owner *policies.Owner, file policies.Module) (*Module, []*policies.Error) {
	metadata := paths.Path{"metadata", owner.ID}
	implied := metadata.Child(foldersOf(file)...)
	module, errs := p.parseFile(owner.MetadataFile(file.Path), file.Source, implied)
	if errs != nil {
		return nil, errs
	}
	folder := implied[:len(metadata)+1]
	allowed := folder
	if file.IsTest() {
		allowed = metadata // it never reaches a decision, so it may be in a package of its own
	}
	if !module.Package().Within(allowed...) {
		return nil, []*policies.Error{Errorf(module.Syntax.Package.Location,
			"the %s of %s cannot define %s: use the package %s, or no package line",
			folder.Last(), owner, module.Package(), strings.TrimPrefix(folder.String(), "data."))}
	}
	if err := checkExceptionsShape(module, owner.ID); err != nil {
		return nil, []*policies.Error{err}
	}
	return module, checkSandbox(module)
}
