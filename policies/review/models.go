package review

import (
	"context"
	"time"
	"weak"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
)

// Models keeps those that were read last, since a list comes in many pages and a large model is slow to sort.
type Models struct {
	recent *lru.Cache[weak.Pointer[engine.System], *Model]
}

// NewModels returns an empty cache.
func NewModels() *Models {
	const kept = 16
	recent, _ := lru.New[weak.Pointer[engine.System], *Model](kept) // it fails only for a size below 1
	return &Models{recent}
}

// Of returns a system's model, as an input with only some fields sees it. With a problem, it has only what could be read.
func (m *Models) Of(ctx context.Context, graph *engine.Graph, system *engine.System, others Fields, now time.Time) (*Model, *policies.Problem) {
	key := weak.Make(system)
	if model, isKept := m.recent.Get(key); isKept {
		return model, nil
	}
	object, problem := graph.Model(ctx, system, ast.ObjectTerm(others...), now)
	model := NewModel(object, system.HasLiveModel())
	if problem == nil && !model.isLive {
		m.recent.Add(key, model)
	}
	return model, problem
}
