package engine

import (
	"context"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/export"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Export returns the Rego and data with which stock OPA decides for a system as
// the server does. Where OPA could not load them, it returns Rego that denies
// every request, and why. Were that withheld, agents would go on with an older
// policy, which might allow.
func (g *Graph) Export(ctx context.Context, s *System) (contents export.Contents, refusal string) {
	return g.export(ctx, s, func(layer export.Layer) export.Layer { return layer })
}

// ExportEnforced is Export without the monitored rules and the notifications, whose failure leaves OPA with no answer.
func (g *Graph) ExportEnforced(ctx context.Context, s *System) (contents export.Contents, refusal string) {
	return g.export(ctx, s, export.Layer.WithoutMonitoring)
}

func (g *Graph) export(ctx context.Context, s *System, kept func(export.Layer) export.Layer) (contents export.Contents, refusal string) {
	layers, problem := g.exportLayers(s)
	if problem != nil {
		return refusingContents(problem.String())
	}
	for i, layer := range layers {
		layers[i] = kept(layer)
	}
	grants := &export.Grants{List: s.Grants, Path: paths.Exceptions(s.ID)}
	if s.data.DeclaresExceptions() {
		grants.Path = paths.Granted
	}
	contents, err := export.System(ctx, g.linker(), g.parser().Parse(s.Owner).Modules, s.data.Stored, export.Main(layers, grants))
	if err != nil {
		return refusingContents("OPA cannot compile the system and its stacks together: " + err.Error())
	}
	return contents, ""
}

// exportLayers returns the system's layer, and then each stack's. It fails where the server would deny everything.
func (g *Graph) exportLayers(s *System) ([]export.Layer, *policies.Problem) {
	if s.isBroken() {
		return nil, s.failure()
	}
	layers := []export.Layer{export.NewLayer(s.Owner, s.program)}
	for _, selected := range g.stacksOf.Get(s.ID) {
		stack := g.Stacks.Get(selected.stack)
		_, problem := g.bindStack(untilCompiled, s, stack)
		switch {
		case problem == nil && selected.problem == nil:
			layers = append(layers, export.NewLayer(stack.Owner, stack.program))
		case stack.Enforcement == policies.Monitor:
			layers = append(layers, export.Layer{Owner: stack.Owner})
		default:
			return nil, policies.Problemf(eval.BrokenPolicyCode, nil, "%s cannot be applied to %s", stack.Owner, s.Owner)
		}
	}
	return layers, nil
}

func refusingContents(reason string) (export.Contents, string) {
	return export.Contents{Files: refusingMain(reason), Data: policies.EmptyDocument, Roots: paths.Main, OldestOPA: export.OldestSupportedOPA}, reason
}

func refusingMain(reason string) []source.File {
	refusal := Refusal(policies.Problemf(eval.BrokenPolicyCode, nil, "%s", reason))
	return export.FixedMain(refusal.AppendResponse(nil, nil))
}
