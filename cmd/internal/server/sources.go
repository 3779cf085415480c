package server

import (
	"context"

	"overrule/policies/sources"
)

func (s *Server) openSources(ctx context.Context, definitions []*sources.Definition) (*sources.Set, error) {
	set, err := sources.Open(ctx, definitions, s.Workspace, s.store)
	if err == nil {
		s.Workspace.Sources = set
	}
	return set, err
}

func (s *Server) followSources(ctx context.Context) error {
	if len(s.config.Sources) == 0 {
		return nil
	}
	set, err := s.openSources(ctx, s.config.Sources)
	if err != nil {
		return err
	}
	s.metrics.watchSources(set)
	s.background.Go(func() { set.Run(s.draining) })
	return nil
}

// TrySources has some sources write once each. It is for a server that has none, serves no one, and is then thrown away.
func (s *Server) TrySources(ctx context.Context, definitions []*sources.Definition) ([]*sources.Trial, error) {
	set, err := s.openSources(ctx, definitions)
	if err != nil {
		return nil, err
	}
	return set.Try(ctx)
}
