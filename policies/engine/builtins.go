package engine

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
)

// The built-in library is compiled once and shared by every program. A program
// is compiled against stubs of the rules that it mentions, which is enough for
// OPA to check calls and recursion, and then has the shared rules mounted in
// their place. That keeps 10,000 systems from holding 10,000 copies.

type builtinLibrary struct {
	compiler *ast.Compiler
	modules  []*module
	rules    []*builtinRule
}

type builtinRule struct {
	address address
	facts   facts
	stub    *module
}

var builtinMounts = []address{
	{"global", "systemtypes"}, {"library", "v1"},
	{"overrule", "directory"}, {"overrule", "resources"}, {"overrule", "exceptions"},
}

var sharedLibrary struct {
	once     sync.Once
	compiled *builtinLibrary
}

func builtins() *builtinLibrary {
	sharedLibrary.once.Do(func() { sharedLibrary.compiled = compileBuiltins() })
	return sharedLibrary.compiled
}

func compileBuiltins() *builtinLibrary {
	b := &builtinLibrary{}
	var served []*module
	for _, file := range library.Files() {
		m := &module{name: file.Name, syntax: file.Syntax, text: file.Source}
		if b.modules = append(b.modules, m); strings.Contains(m.text, roleRuleHead) {
			syntax, err := parseAsOPA(File{m.name, strings.Replace(m.text, roleRuleHead, roleShortcut, 1), ast.RegoV1})
			if err != nil {
				panic(fmt.Sprintf("the built-in library is broken: %v", err))
			}
			m = &module{name: m.name, syntax: syntax}
		}
		served = append(served, m)
	}
	linked := (&linker{ctx: context.Background(), isLibrary: true}).compile(served)
	if len(linked.errs) > 0 {
		panic(fmt.Sprintf("the built-in library is broken: %v", linked.errs))
	}
	b.compiler = linked.compiler
	byAddress := map[string][]*ast.Rule{}
	for rule := range linked.rules.facts {
		byAddress[ruleAddress(rule).key()] = append(byAddress[ruleAddress(rule).key()], rule)
	}
	for _, key := range slices.Sorted(maps.Keys(byAddress)) {
		first := byAddress[key][0]
		rule := &builtinRule{address: ruleAddress(first), facts: linked.rules.reach(byAddress[key])}
		rule.facts.reads = slices.DeleteFunc(rule.facts.reads, func(a address) bool { return a.overlapsAny(builtinMounts) })
		if rule.address[len(rule.address)-1] == "input_includes_requirements" {
			// It reads whichever fields its caller names, so each call counts as the reading.
			rule.facts.inputs = nil
		}
		rule.stub = stubOf(rule.address, len(first.Head.Args), rule.facts.reads)
		b.rules = append(b.rules, rule)
	}
	return b
}

// stubOf returns a rule of unknown type that reads the same parts of the object model.
func stubOf(target address, arity int, reads []address) *module {
	text := packageLine(target[:len(target)-1]) + target[len(target)-1]
	if arity > 0 {
		text += "(_" + strings.Repeat(", _", arity-1) + ")"
	}
	var parts []address
	for _, read := range reads {
		if read.within("object") {
			parts = append(parts, read[:2])
		}
	}
	text += " := data.overrule.stub if {\n\ttrue\n"
	for _, part := range distinct(parts) {
		text += "\t" + part.String() + "\n"
	}
	name := library.Folder + "stub/" + target.String()
	syntax, err := ast.ParseModuleWithOpts(name, text+"}\n", ast.ParserOptions{RegoVersion: ast.RegoV1, Capabilities: capabilities()})
	if err != nil {
		return nil
	}
	return &module{name: name, syntax: syntax}
}

// nearest names the public rule that a mistaken reference most likely meant.
func (b *builtinLibrary) nearest(mistake address) string {
	nearest, _ := policies.Nearest(mistake.known().String(), func(yield func(string) bool) {
		for _, rule := range b.rules {
			public := !rule.address.within("overrule") && !strings.HasPrefix(rule.address[len(rule.address)-1], "_")
			if public && !yield(rule.address.String()) {
				return
			}
		}
	})
	return nearest
}

func (b *builtinLibrary) mountOn(tree *ast.TreeNode) *ast.TreeNode {
	for _, place := range builtinMounts {
		tree = mount(tree, place.ref(), b.compiler.RuleTree.Find(place.ref()))
	}
	return tree
}
