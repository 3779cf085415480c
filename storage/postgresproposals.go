package storage

import (
	"context"

	"github.com/jackc/pgx/v5"

	"overrule/policies"
	"overrule/policies/proposal"
	"overrule/policies/workspace"
)

// The tables are made with the first proposal.
const createProposals = `
CREATE TABLE overrule_proposals (
    id       text PRIMARY KEY,
    proposal bytea NOT NULL,
    edits    bytea NOT NULL
);
CREATE TABLE overrule_proposals_meta (version text NOT NULL);
INSERT INTO overrule_proposals_meta VALUES ('')`

// proposalsVersionIn is "" if there are no tables.
func proposalsVersionIn(ctx context.Context, db querier) (version string, err error) {
	exists, err := hasTable(ctx, db, "overrule_proposals_meta")
	if err == nil && exists {
		err = db.QueryRow(ctx, `SELECT version FROM overrule_proposals_meta`).Scan(&version)
	}
	return version, err
}

func (s *postgresStore) Proposals(ctx context.Context, known string) (version string, all []*proposal.Proposal, err error) {
	quick, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	version, err = proposalsVersionIn(quick, s.pool)
	if err != nil || version == known || version == "" {
		return version, nil, s.unavailable(err, "")
	}
	// One statement sees one moment, so the version is read again with them.
	type row struct {
		Version  string
		Proposal []byte
	}
	rows, err := collect(ctx, s, pgx.RowToStructByPos[row], `SELECT version, proposal FROM overrule_proposals_meta, overrule_proposals`)
	for _, row := range rows {
		p, err := policies.Decode[*proposal.Proposal](row.Proposal)
		if err != nil {
			return "", nil, errDamaged("a proposal cannot be read: %v", err)
		}
		version = row.Version
		all = append(all, p)
	}
	return version, all, err
}

func (s *postgresStore) ProposalEdits(ctx context.Context, id string) ([]policies.Edit, error) {
	found, err := collect(ctx, s, pgx.RowTo[[]byte], `SELECT edits FROM overrule_proposals WHERE id = $1`, id)
	if len(found) == 0 {
		return nil, err
	}
	return policies.Decode[[]policies.Edit](found[0])
}

func (s *postgresStore) WriteProposal(ctx context.Context, write *proposal.Write) error {
	ctx, cancel := context.WithTimeout(ctx, slowTimeout)
	defer cancel()
	return s.locked(ctx, func(tx pgx.Tx, head workspace.Head) error {
		if err := s.putProposal(ctx, tx, write); err != nil || write.Revision == nil {
			return err
		}
		if !follows(write.Revision, head) {
			return workspace.ErrOvertaken
		}
		return s.send(ctx, tx, insertRevision(write.Revision))
	})
}

// putProposal is called while no other server can commit.
func (s *postgresStore) putProposal(ctx context.Context, tx pgx.Tx, write *proposal.Write) error {
	version, err := proposalsVersionIn(ctx, tx)
	if err == nil && version != write.From {
		return proposal.ErrOvertaken
	}
	if err == nil && version == "" {
		_, err = tx.Exec(ctx, createProposals)
	}
	if err != nil {
		return s.unavailable(err, unchanged)
	}
	batch := &pgx.Batch{}
	if write.Edits != nil {
		batch.Queue(`INSERT INTO overrule_proposals VALUES ($1, $2, $3)`, write.Put.ID, []byte(policies.Encode(write.Put)), []byte(policies.Encode(write.Edits)))
	} else {
		batch.Queue(`UPDATE overrule_proposals SET proposal = $2 WHERE id = $1`, write.Put.ID, []byte(policies.Encode(write.Put)))
	}
	batch.Queue(`DELETE FROM overrule_proposals WHERE id = ANY($1)`, write.Remove)
	batch.Queue(`UPDATE overrule_proposals_meta SET version = $1`, write.To)
	return s.send(ctx, tx, batch)
}
