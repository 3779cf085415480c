package export

import (
	_ "embed"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

//go:embed masks.rego
var masksSource string

const writtenMask = "mask_as_written"

// withCopiesMasked renames a system's `mask` rules, and puts in their place one that also masks the copies.
func withCopiesMasked(modules []*source.Module) (renamed []*source.Module, added []source.File) {
	renamed = slices.Clone(modules)
	for i, module := range modules {
		if !module.HasRuleAt(paths.Log.Child("mask")) {
			continue
		}
		if !slices.Equal(module.Package(), paths.Log) {
			return modules, nil // as in `package system`, with a rule log.mask
		}
		renamed[i] = module.Copy()
		for _, rule := range renamed[i].Syntax.Rules {
			renameMask(rule)
		}
		added = []source.File{
			generated("mask.rego", source.PackageLine(paths.Log)+"\nmask := data.overrule.masks.with_copies("+writtenMask+")\n"),
			generated("masks.rego", masksSource),
		}
	}
	return renamed, added
}

func renameMask(rule *ast.Rule) {
	if source.RuleName(rule) != "mask" {
		return
	}
	for branch := rule; branch != nil; branch = branch.Else {
		ref := branch.Head.Ref().Copy()
		ref[0].Value = ast.Var(writtenMask)
		branch.Head.SetRef(ref)
		if branch.Head.Name != "" {
			branch.Head.Name = writtenMask
		}
	}
}
