package engine

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/format"

	"overrule/policies"
)

// Entry names the documents that decide for a system or one of its stacks, as Rego references.
type Entry struct {
	*policies.Owner
	Enforce, Monitor, Notify []Set
	Transform                string // "" if there is none
}

// Set is a document that should hold a set.
type Set struct {
	Ref     string
	Certain bool // its rules can make nothing else
}

// Entries returns what a main rule on stock OPA must read: first the system's
// documents, then each stack's. It fails where the server would deny everything.
func (g *Graph) Entries(s *System) ([]Entry, *policies.Problem) {
	if problem := s.failure(); problem != nil {
		return nil, problem
	}
	entries := []Entry{s.entry()}
	for _, selected := range g.applied.Get(s.ID) {
		stack := g.Stacks.Get(selected.stack)
		if _, problem := g.bind(s, stack); problem != nil || selected.problem != nil {
			if stack.Enforcement == policies.Monitor {
				entries = append(entries, Entry{Owner: stack.Owner})
				continue
			}
			return nil, policies.Problemf(BrokenPolicyCode, nil, "%s cannot be applied to %s", stack.Owner, s.Owner)
		}
		entries = append(entries, stack.entry())
	}
	return entries, nil
}

func (p *Policy) entry() Entry {
	sets := func(queries ...*query) (sets []Set) {
		for _, q := range queries {
			if q != nil {
				sets = append(sets, Set{q.address.String(), q.isSet})
			}
		}
		return sets
	}
	entry := Entry{Owner: p.Owner, Enforce: sets(p.program.enforce...), Monitor: sets(p.program.monitor...), Notify: sets(p.program.notify)}
	if p.program.transform != nil {
		entry.Transform = p.program.transform.address.String()
	}
	return entry
}

// GrantsRef is where the system's Rego expects the set of its active grants.
func (s *System) GrantsRef() string {
	if s.DeclaresExceptions() {
		return grantedAddress.String()
	}
	return s.exceptionsAddress().String()
}

// File is one module as stock OPA is to read it.
type File struct {
	Path    string
	Source  string
	Version ast.RegoVersion
}

// Export returns a system's Rego and data with all that they, and some further
// v1 modules, refer to. It proves that OPA can compile them together.
func (g *Graph) Export(ctx context.Context, s *System, extra []File) ([]File, *policies.Document, error) {
	own := parseOwner(s.Owner, g.limits.Nesting).modules
	added, err := parseFiles(extra)
	if err != nil {
		return nil, nil, err
	}
	l := (&linker{ctx: ctx, graph: g, wholeLibrary: true}).compile(slices.Concat(own, added))
	if len(l.errs) > 0 {
		l = (&linker{ctx: ctx, graph: g, wholeLibrary: true}).compile(slices.Concat(untyped(own), added))
	}
	if len(l.errs) > 0 {
		return nil, nil, l.errs[0]
	}
	annotated := slices.ContainsFunc(l.compiler.Required.Builtins, func(b *ast.Builtin) bool { return strings.HasPrefix(b.Name, "rego.metadata.") })
	var files []File
	printed := map[string]*ast.Module{}
	for _, name := range slices.Sorted(maps.Keys(l.modules)) {
		file, syntax, err := l.modules[name].export(annotated)
		if err != nil {
			return nil, nil, err
		}
		files, printed[name] = append(files, file), syntax
	}
	// What OPA is given is the text, so it is the text that must compile.
	check := ast.NewCompiler().WithCapabilities(capabilities())
	if check.Compile(printed); check.Failed() {
		return nil, nil, regoErrors(check.Errors, "")[0]
	}
	isRead := func(place address) bool {
		return slices.ContainsFunc(l.references, func(r reference) bool { return r.overlaps(place) })
	}
	data := s.raw.With(definitionsAddress, nil)
	if !isRead(indexAddress) {
		data = data.With(indexAddress[:1], nil)
	}
	for _, root := range sharedRoots {
		for _, id := range g.shared.At(root).Keys() {
			place := address{root, id}
			if owned := g.shared.At(place...); !owned.IsEmpty() && isRead(place) {
				data = data.With(place, owned)
			}
		}
	}
	return files, data, nil
}

// export returns the module as its author wrote it if that will do, and otherwise printed anew.
func (m *module) export(annotated bool) (File, *ast.Module, error) {
	path, variant, derived := strings.Cut(m.name, ".rego/")
	if derived {
		path += "." + variant + ".rego"
	}
	file := File{Path: path, Source: m.text, Version: ast.RegoV1}
	if m.syntax.RegoVersionSpan().Min() == ast.RegoV0 {
		file.Version = ast.RegoV0
	}
	if !annotated && m.text != "" {
		file.Source = withoutAnnotations(m)
	}
	if syntax, err := parseAsOPA(file); err == nil {
		return file, syntax, nil
	}
	bare := m.syntax.Copy()
	bare.Comments = nil
	text, err := format.AstWithOpts(bare, format.Opts{RegoVersion: file.Version})
	if err != nil {
		return file, nil, fmt.Errorf("printing %s: %w", m.name, err)
	}
	file.Source = string(text)
	syntax, err := parseAsOPA(file)
	return file, syntax, err
}

// withoutAnnotations makes plain comments of METADATA blocks, which OPA holds to
// rules of scope and schema that decisions here do not depend on.
func withoutAnnotations(m *module) string {
	lines := strings.Split(m.text, "\n")
	for _, block := range metadataBlocks(m.syntax) {
		line, comment := &lines[block.start.Row-1], strings.TrimSpace(string(block.start.Text))
		*line = strings.Replace(*line, comment, strings.Replace(comment, "METADATA", "Metadata", 1), 1)
	}
	return strings.Join(lines, "\n")
}

// untyped hides from the type checker what a system's rules hold. A stack serves
// many systems, so it may read a key that this one's literal lacks.
func untyped(modules []*module) []*module {
	hide := func(term *ast.Term) *ast.Term {
		if term == nil || term.Value == ast.Boolean(true) {
			return term
		}
		place := term.Location
		key := ast.StringTerm("value").SetLocation(place)
		return ast.ObjectGet.Call(ast.ObjectTerm(ast.Item(key, term)).SetLocation(place), key, ast.NullTerm().SetLocation(place)).SetLocation(place)
	}
	modules = slices.Clone(modules)
	for i, m := range modules {
		modules[i] = m.rewritten()
		ast.WalkRules(modules[i].syntax, func(rule *ast.Rule) bool {
			if head := rule.Head; head.RuleKind() == ast.MultiValue {
				head.Key = hide(head.Key)
			} else if !rule.Default {
				head.Value = hide(head.Value)
			}
			return false
		})
	}
	return modules
}

func parseFiles(files []File) (modules []*module, err error) {
	for _, file := range files {
		syntax, err := parseAsOPA(file)
		if err != nil {
			return nil, err
		}
		modules = append(modules, &module{name: file.Path, syntax: syntax, text: file.Source})
	}
	return modules, nil
}

func parseAsOPA(file File) (*ast.Module, error) {
	return ast.ParseModuleWithOpts(file.Path, file.Source, ast.ParserOptions{RegoVersion: file.Version, ProcessAnnotation: true, Capabilities: capabilities()})
}
