package workspace

import (
	"context"

	"overrule/policies"
	"overrule/policies/engine/source"
)

// Rego is a module that has been written for the caller, or why there is none.
type Rego struct {
	Source     *string
	UserErrors []*policies.Error
}

// FormatRego lays out a module, which need not be saved.
func (v *View) FormatRego(ctx context.Context, text string) (formatted *Rego, err error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	limits := v.workspace.Limits
	module, refusal := policies.AdmitModule(policies.Module{Path: "draft.rego", Source: text}, limits)
	if refusal != nil {
		return &Rego{UserErrors: []*policies.Error{refusal}}, nil //nolint:nilerr // a refusal is part of the result
	}
	err = v.workspace.drafting.pass(ctx, v.caller.ID, func() error {
		var isFinished bool
		formatted, isFinished = policies.Detach(ctx, func() *Rego { return format(module, limits) })
		if !isFinished {
			return context.Cause(ctx)
		}
		return nil
	})
	return formatted, err
}

func format(module policies.Module, limits *policies.Limits) *Rego {
	text, errs := source.Parser{Nesting: limits.Nesting}.Format(module.Path, module.Source)
	if len(errs) == 0 {
		return &Rego{Source: &text}
	}
	for i, err := range errs {
		errs[i] = err.In("source")
	}
	return &Rego{UserErrors: errs}
}
