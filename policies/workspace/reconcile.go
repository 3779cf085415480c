package workspace

import (
	"context"
	"maps"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine"
)

// Labels and selectors can each be given as values or as Rego. Whichever was
// given last is the only one kept, and a folder that gives neither keeps both.

func (d *draft) reconcileLabels(ctx context.Context, change *policies.Change, before, after *policies.Owner) []*policies.Error {
	if change.Metadata == nil && change.Labels == nil {
		return nil
	}
	given := change.Metadata != nil && len(labelModules(change.Metadata.Put)) > 0
	if !given && change.Labels != nil && !maps.Equal(before.Labels, after.Labels) {
		after.Metadata = d.supersede(after, after.Metadata, labelModules(after.Metadata), "labels")
	}
	if change.Metadata == nil {
		return nil
	}
	if !given && change.Labels == nil && change.Metadata.Replace {
		after.Metadata = withModules(after.Metadata, labelModules(before.Metadata))
	}
	labels, errs := d.base.graph.LabelsFromRego(ctx, after)
	if labels != nil && change.Labels != nil && !maps.Equal(labels, after.Labels) {
		return []*policies.Error{policies.Errorf(policies.Invalid,
			"the labels in %s differ from those given beside it: keep one or the other", after.MetadataFile(labelModules(after.Metadata)[0].Path))}
	}
	if labels != nil {
		after.Labels = labels
	}
	return errs
}

func labelModules(metadata []policies.Module) []policies.Module {
	return slices.DeleteFunc(slices.Clone(metadata), func(m policies.Module) bool { return !m.SetsLabels() })
}

func (d *draft) reconcileSelectors(change *policies.Change, before, after *policies.Owner) []*policies.Error {
	if after.Kind != policies.Stack || (change.Modules == nil && change.Selectors == nil) {
		return nil
	}
	limits := d.view.workspace.Limits
	inRego := engine.SelectorModules(after, limits)
	given := change.Modules != nil && slices.ContainsFunc(inRego, func(m policies.Module) bool {
		return slices.ContainsFunc(change.Modules.Put, func(put policies.Module) bool { return put.Path == m.Path })
	})
	switch {
	case given && change.Selectors != nil && len(*change.Selectors) > 0:
		return []*policies.Error{policies.Errorf(policies.Invalid,
			"%s is a selector, and selectors are also given beside it: keep one or the other", after.File(inRego[0].Path))}
	case given:
		after.Selectors = nil
	case change.Selectors != nil:
		after.Modules = d.supersede(after, after.Modules, inRego, "selectors")
	case change.Modules.Replace:
		kept := engine.SelectorModules(before, limits)
		errs := engine.CheckKeptSelector(after, kept, limits)
		after.Modules = withModules(after.Modules, kept)
		return errs
	}
	return nil
}

// supersede removes the modules that values now stand in for, and says so.
func (d *draft) supersede(owner *policies.Owner, modules, superseded []policies.Module, what string) []policies.Module {
	for _, module := range superseded {
		d.warn(owner, policies.Problemf("MODULE_REPLACED", nil, "the %s of %s are now plain values, so its module %s is removed", what, owner, module.Path))
	}
	return slices.DeleteFunc(slices.Clone(modules), func(m policies.Module) bool { return slices.Contains(superseded, m) })
}

// withModules returns modules with others added, or put in place of those at the same paths.
func withModules(modules, others []policies.Module) []policies.Module {
	all := slices.Concat(others, modules)
	slices.SortStableFunc(all, func(a, b policies.Module) int { return strings.Compare(a.Path, b.Path) })
	return slices.CompactFunc(all, func(a, b policies.Module) bool { return a.Path == b.Path })
}
