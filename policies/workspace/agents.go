package workspace

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"overrule/policies"
	"overrule/policies/bundle"
	"overrule/policies/decisionlog"
	"overrule/policies/engine"
	"overrule/policies/engine/export"
)

// What agents report is kept as marks beside the decision log.
const (
	agentMarks  = "agent/"  // system/agent → its last AgentStatus
	bundleMarks = "bundle/" // system/bundle id → the number and the id of the latest revision that it was served at
)

func (v *View) agentSystem(id string) (*engine.System, error) {
	if err := v.mayRunAgent(id); err != nil {
		return nil, err
	}
	if system := v.snapshot.graph.Systems.Get(id); system != nil {
		return system, nil
	}
	return nil, v.notFound(policies.System, id)
}

// CheckAgent returns why the caller cannot be an agent of a system, or nil.
func (v *View) CheckAgent(system string) error {
	_, err := v.agentSystem(system)
	return err
}

func (v *View) bundle(ctx context.Context, system *engine.System, variant bundle.Variant) (*bundle.Bundle, error) {
	built, err := v.workspace.bundles.Build(ctx, v.snapshot.graph, system, variant)
	if log := v.workspace.Log; err == nil && log != nil {
		log.Mark(decisionlog.Mark{Key: bundleMarks + system.ID + "/" + built.ID, Time: v.now, Value: fmt.Append(nil, v.snapshot.revision, " ", v.snapshot.id)})
	}
	return built, err
}

// Bundle returns a system's bundle for stock OPA. While that is the one that
// the caller has, it waits for another until wait ends.
func (v *View) Bundle(ctx, wait context.Context, id, has string, variant bundle.Variant) (*bundle.Bundle, error) {
	for {
		system, err := v.agentSystem(id)
		if err != nil {
			return nil, err
		}
		built, err := v.bundle(ctx, system, variant)
		if err != nil || built.ID != has {
			return built, err
		}
		v, err = v.awaitChange(wait)
		if err != nil && wait.Err() != nil {
			return built, nil //nolint:nilerr // the wait is over, and the bundle still current
		}
		if err != nil {
			return nil, err
		}
	}
}

// Bundle describes a system's current bundle.
type Bundle struct {
	ID                string
	Problem           *string
	MinimumOPAVersion string
}

// Bundle describes the bundle that the system's agents should be running.
func (s *System) Bundle(ctx context.Context) (*Bundle, error) { return s.bundle(ctx, bundle.Whole) }

func (s *System) bundle(ctx context.Context, variant bundle.Variant) (*Bundle, error) {
	if err := s.view.mayRead(s.ID()); err != nil {
		return nil, err
	}
	built, err := s.view.workspace.bundles.Build(ctx, s.view.snapshot.graph, s.compiled, variant)
	if err != nil {
		return nil, err
	}
	info := &Bundle{ID: built.ID, Problem: optional(built.Problem), MinimumOPAVersion: built.OldestOPA}
	if info.Problem != nil && !s.view.readsAll() {
		info.Problem = new("OPA cannot compile the system and its stacks together; a viewer of the workspace is shown why.")
	}
	return info, nil
}

// BundleSigner returns the key that a system's bundles are signed with, or nil.
func (v *View) BundleSigner(system string) (*bundle.Signer, error) {
	if !v.reads(system) {
		if err := v.mayRunAgent(system); err != nil {
			return nil, err
		}
	}
	if !v.snapshot.graph.Systems.Has(system) {
		return nil, v.notFound(policies.System, system)
	}
	return v.workspace.Signer, nil
}

// AgentStatus is what an OPA last said of itself.
type AgentStatus struct {
	ID       string  `json:"id"`
	Version  string  `json:"version"`
	BundleID *string `json:"bundle,omitempty"`
	Error    *string `json:"error,omitempty"` // why it could not load its last bundle
}

// ReportStatus records which bundle an agent runs, and why it failed to load one. Either may be "".
func (v *View) ReportStatus(system, agent, version, bundleID, failure string) error {
	if err := v.CheckAgent(system); err != nil {
		return err
	}
	const longestFailure = 500 // a long one must not cost the rest of the report
	if len(failure) > longestFailure {
		failure = strings.ToValidUTF8(failure[:longestFailure], "") + "…"
	}
	status := AgentStatus{agent, version, optional(bundleID), optional(failure)}
	encoded := policies.Encode(status)
	if err := policies.CheckName("the agent's id", status.ID); err != nil {
		return err
	}
	if err := policies.CheckProse("the agent's status", string(encoded)); err != nil {
		return err
	}
	if log := v.workspace.Log; log != nil {
		log.Mark(decisionlog.Mark{Key: agentMarks + system + "/" + status.ID, Time: v.now, Value: encoded})
	}
	return nil
}

// bundleRevisions returns when each bundle was last served, by what follows a prefix of its mark's key.
func (v *View) bundleRevisions(ctx context.Context, prefix string) (map[string]point, error) {
	marks, err := v.workspace.Log.Marks(ctx, bundleMarks+prefix)
	revisions := map[string]point{}
	for _, mark := range marks {
		number, id, _ := strings.Cut(string(mark.Value), " ")
		revision, _ := strconv.Atoi(number) // 0 is unknown
		revisions[mark.Key] = point{revision: revision, id: id}
	}
	return revisions, err
}

// Agent is a stock OPA that has reported its status.
type Agent struct {
	AgentStatus
	System     *System
	LastSeenAt time.Time

	servedAt int
}

// dueBundle is the current bundle of the variant that it runs.
func (a *Agent) dueBundle(ctx context.Context) (*Bundle, error) {
	if a.BundleID == nil {
		return a.System.Bundle(ctx)
	}
	return a.System.bundle(ctx, bundle.VariantOf(*a.BundleID))
}

// Warning says that its version of OPA is older than the current bundle needs, or is nil.
func (a *Agent) Warning(ctx context.Context) (warning *string, err error) {
	due, err := a.dueBundle(ctx)
	if err == nil && export.IsOlder(a.Version, due.MinimumOPAVersion) {
		warning = new(fmt.Sprintf("The system's bundle needs OPA %s or later, and this is %s. An agent that cannot load a bundle goes on with its last one.",
			due.MinimumOPAVersion, a.Version))
	}
	return warning, err
}

// UpToDate reports whether it runs the system's current bundle.
func (a *Agent) UpToDate(ctx context.Context) (bool, error) {
	current, err := a.dueBundle(ctx)
	return err == nil && a.BundleID != nil && *a.BundleID == current.ID, err
}

// Revision is the latest revision whose policy it is known to run, or nil.
func (a *Agent) Revision(ctx context.Context) (*int, error) {
	upToDate, err := a.UpToDate(ctx)
	if upToDate {
		return &a.System.view.snapshot.revision, nil
	}
	return optional(a.servedAt), err
}

func (v *View) agentsBySystem(ctx context.Context) (map[string][]*Agent, error) {
	return v.agents.get(func() (map[string][]*Agent, error) {
		agents := map[string][]*Agent{}
		if v.workspace.Log == nil {
			return agents, nil
		}
		revisions, err := v.bundleRevisions(ctx, "")
		if err != nil {
			return nil, err
		}
		marks, err := v.workspace.Log.Marks(ctx, agentMarks)
		for _, mark := range marks {
			id, _, _ := strings.Cut(mark.Key, "/")
			status, damaged := policies.Decode[AgentStatus](mark.Value)
			if system := v.system(id); system != nil && v.reads(id) && damaged == nil {
				agent := &Agent{AgentStatus: status, System: system, LastSeenAt: mark.Time.UTC()}
				if status.BundleID != nil {
					agent.servedAt = revisions[id+"/"+*status.BundleID].revision
				}
				agents[id] = append(agents[id], agent)
			}
		}
		return agents, err
	})
}

// Agents lists the agents of all the systems that the caller reads.
func (v *View) Agents(ctx context.Context, paging Paging) (*Page[*Agent], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	return v.listAgents(ctx, v.snapshot.graph.IDs(), paging)
}

// Agents lists the system's agents, by id.
func (s *System) Agents(ctx context.Context, paging Paging) (*Page[*Agent], error) {
	if err := s.view.mayRead(s.ID()); err != nil {
		return nil, err
	}
	return s.view.listAgents(ctx, []string{s.ID()}, paging)
}

func (v *View) listAgents(ctx context.Context, systems []string, paging Paging) (*Page[*Agent], error) {
	bySystem, err := v.agentsBySystem(ctx)
	if err != nil {
		return nil, err
	}
	var order []string
	found := map[string]*Agent{}
	for _, id := range systems {
		for _, agent := range bySystem[id] {
			key := id + "\x00" + agent.ID
			order = append(order, key)
			found[key] = agent
		}
	}
	return paginate(v, keysOf(order), paging, func(key string) *Agent { return found[key] })
}
