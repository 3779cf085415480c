package export

import (
	"context"
	_ "embed"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/analysis"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

//go:embed masks.rego
var masksSource string

const writtenMask = "mask_as_written"

var maskPath = paths.Log.Child("mask")

// compileMaskingCopies leaves the masks as they are written if any rule would notice the difference.
func compileMaskingCopies(ctx context.Context, linker link.Linker, modules []*source.Module, main []source.File) (*link.Result, error) {
	if canRenameMask(modules) {
		compiled, err := compile(ctx, linker, withMaskRenamed(modules), slices.Concat(main, []source.File{
			generated("mask.rego", source.PackageLine(paths.Log)+"\nmask := data.overrule.masks.with_copies("+writtenMask+")\n"),
			generated("masks.rego", masksSource),
		}))
		readsMask := func(ref analysis.Reference) bool { return ref.Path.Overlaps(maskPath) }
		if err == nil && !slices.ContainsFunc(compiled.References, readsMask) {
			return compiled, nil
		}
	}
	return compile(ctx, linker, modules, main)
}

func isLogPackage(module *source.Module) bool { return slices.Equal(module.Package(), paths.Log) }

func canRenameMask(modules []*source.Module) (can bool) {
	for _, module := range modules {
		importsMask := slices.ContainsFunc(module.Syntax.Imports, func(imported *ast.Import) bool { return imported.Name() == "mask" })
		switch {
		case isLogPackage(module) && importsMask:
			return false
		case isLogPackage(module):
			can = can || module.HasRuleAt(maskPath)
		case module.HasRuleAt(maskPath):
			return false // as in `package system`, with a rule log.mask
		}
	}
	return can && !source.Words(modules, nil)[writtenMask]
}

// withMaskRenamed renames the `mask` rules, and each use of that name within their package.
func withMaskRenamed(modules []*source.Module) []*source.Module {
	renamed := slices.Clone(modules)
	for i, module := range modules {
		if !isLogPackage(module) {
			continue
		}
		renamed[i] = module.Copy()
		renamed[i].Walk(ast.NewGenericVisitor(renameMask))
	}
	return renamed
}

func renameMask(node any) (stop bool) {
	switch node := node.(type) {
	case *ast.Term:
		if node.Value == ast.Var("mask") {
			node.Value = ast.Var(writtenMask)
		}
	case *ast.Head:
		if len(node.Reference) > 0 {
			renameMask(node.Reference[0])
		}
		if node.Name == "mask" {
			node.Name = writtenMask
		}
	}
	return false
}
