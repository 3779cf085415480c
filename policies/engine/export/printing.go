package export

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/format"

	"overrule/policies"
	"overrule/policies/engine/source"
)

// asFile returns a module as its author wrote it if that will do, and otherwise
// printed anew. It also returns what OPA makes of that text.
func asFile(module *source.Module, keepAnnotations bool) (source.File, *source.Module, error) {
	file := source.File{Path: fileName(module), Source: module.Text, Version: ast.RegoV1}
	versions := []ast.RegoVersion{ast.RegoV1}
	if module.Syntax.RegoVersionSpan().Min() == ast.RegoV0 {
		file.Version = ast.RegoV0
		// It may mix v0 with newer syntax, such as template strings, which OPA reads only in v1.
		versions = []ast.RegoVersion{ast.RegoV0, ast.RegoV1}
	}
	if module.Text != "" {
		if !keepAnnotations {
			file.Source = module.TextWithoutAnnotations()
		}
		if reread, err := file.Parse(); err == nil {
			return file, reread, nil
		}
	}
	bare := module.Syntax.Copy()
	if !keepAnnotations {
		bare.Comments = nil
	}
	former := &source.Module{Syntax: module.Syntax, Text: module.FormerText}
	if !keepAnnotations && former.Text != "" {
		former.Text = former.TextWithoutAnnotations()
	}
	// The most readable goes first. OPA's formatter drops some brackets that matter, as in `(a in b) == false`.
	for _, write := range []printer{withNewPackage(former.Text), formatted, onSingleLines} {
		for _, version := range versions {
			file.Version = version
			file.Source = write(bare, file.Version)
			if reread, err := file.Parse(); err == nil && sayTheSame(bare, reread.Syntax) {
				return file, reread, nil
			}
		}
	}
	return file, nil, fmt.Errorf("%s cannot be written out so that OPA reads the same rules", file.Path)
}

// fileName makes a.global.rego of a.rego/global, the name of a module that was made from a.rego.
func fileName(module *source.Module) string {
	path, variant, isDerived := strings.Cut(module.Name, ".rego/")
	if !isDerived {
		return path
	}
	return path + "." + strings.ReplaceAll(variant, "/", ".") + ".rego"
}

// A printer may give text that means something else, or none.
type printer func(*ast.Module, ast.RegoVersion) string

var packageLine = regexp.MustCompile(`(?m)^[ \t]*package\s+[^\s#]+`)

// withNewPackage is for a module that has only been moved, as a stack's `package policy` is.
func withNewPackage(text string) printer {
	return func(syntax *ast.Module, _ ast.RegoVersion) string {
		found := packageLine.FindStringIndex(text)
		if found == nil {
			return ""
		}
		return text[:found[0]] + syntax.Package.String() + text[found[1]:]
	}
}

func formatted(syntax *ast.Module, version ast.RegoVersion) string {
	defer func() { _ = recover() }() // it panics on some terms that have no location
	text, _ := format.AstWithOpts(syntax, format.Opts{RegoVersion: version})
	return string(text)
}

// onSingleLines spells operators as calls, as in equal(a, b), and so needs no brackets.
func onSingleLines(syntax *ast.Module, version ast.RegoVersion) string {
	var out strings.Builder
	comments := syntax.Comments
	writeCommentsAbove := func(place *ast.Location) {
		for ; len(comments) > 0 && comments[0].Location.Row < place.Row; comments = comments[1:] {
			fmt.Fprintf(&out, "%s#%s\n", strings.Repeat(" ", comments[0].Location.Col-1), comments[0].Text)
			if len(comments) > 1 && comments[1].Location.Row > comments[0].Location.Row+1 {
				out.WriteString("\n") // which ends an annotation
			}
		}
	}
	writeCommentsAbove(syntax.Package.Location)
	fmt.Fprintln(&out, syntax.Package)
	for _, imported := range syntax.Imports {
		fmt.Fprintln(&out, imported)
	}
	// A rule spells itself in the version of its module.
	home := &ast.Module{}
	home.SetRegoVersionSpan(ast.RegoVersionSpanOf(version))
	for _, rule := range syntax.Rules {
		writeCommentsAbove(rule.Location)
		spelt := *rule
		spelt.Module = home
		fmt.Fprintln(&out, escape.ReplaceAllStringFunc(spelt.String(), asRegoEscape))
	}
	return out.String()
}

var escape = regexp.MustCompile(`\\(x[0-7][0-9a-f]|U[0-9a-f]{8}|.)`)

// asRegoEscape respells the escapes of Go's that OPA prints but cannot read, such as \x1b.
func asRegoEscape(written string) string {
	character, err := strconv.Unquote(`"` + written + `"`)
	if err != nil || !strings.ContainsAny(written[1:2], "xUav") {
		return written
	}
	return strings.Trim(source.Quote(character), `"`)
}

func sayTheSame(one, other *ast.Module) bool {
	isSameRule := func(a, b *ast.Rule) bool { return essenceOf(a).Equal(essenceOf(b)) }
	return one.Package.Equal(other.Package) && maps.Equal(importsOf(one), importsOf(other)) && slices.EqualFunc(one.Rules, other.Rules, isSameRule)
}

// importsOf returns the documents that a module imports, by name.
func importsOf(module *ast.Module) map[ast.Var]string {
	documents := map[ast.Var]string{}
	for _, imported := range module.Imports {
		if path, isRef := imported.Path.Value.(ast.Ref); isRef && ast.RootDocumentNames.Contains(path[0]) {
			documents[imported.Name()] = path.String()
		}
	}
	return documents
}

// essenceOf returns what a rule says, without what only its spelling decides.
func essenceOf(rule *ast.Rule) *ast.Array {
	head := rule.Head
	parts := []*ast.Term{ast.BooleanTerm(rule.Default), ast.NewTerm(head.Ref()), ast.ArrayTerm(head.Args...)}
	if head.RuleKind() == ast.MultiValue {
		parts = append(parts, ast.StringTerm("contains"))
	}
	for branch := rule; branch != nil; branch = branch.Else {
		given := branch.Head.Value
		if given == nil {
			given = branch.Head.Key
		}
		parts = append(parts, ast.ArrayComprehensionTerm(given, branch.Body))
	}
	essence, _ := ast.Transform(ast.NewGenericTransformer(withoutSpelling), ast.NewArray(parts...).Copy())
	return essence.(*ast.Array)
}

func withoutSpelling(node any) (any, error) {
	switch node := node.(type) {
	case ast.Var:
		if node.IsWildcard() {
			return ast.Var("_"), nil // the parser gives each a number
		}
	case *ast.TemplateString:
		return withTextJoined(node), nil
	}
	return node, nil
}

// withTextJoined makes $"a1" of $"a{1}", as both printers do.
func withTextJoined(template *ast.TemplateString) *ast.TemplateString {
	joined := &ast.TemplateString{}
	var text strings.Builder
	for _, part := range template.Parts {
		if constant, isConstant := part.(*ast.Term); isConstant {
			text.WriteString(policies.Text(constant.Value))
			continue
		}
		joined.Parts = append(joined.Parts, ast.StringTerm(text.String()), part)
		text.Reset()
	}
	joined.Parts = append(joined.Parts, ast.StringTerm(text.String()))
	return joined
}
