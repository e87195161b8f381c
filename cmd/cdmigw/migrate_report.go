package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
	"github.com/cdmigw/cdmigw/internal/adminapi"
)

// conclude prints both sides of each migration, and fails if any did not end well.
func (m *migrator) conclude(queues []adminapi.Queue) error {
	var lines []string
	var failures []error
	following := false
	for _, q := range queues {
		move, path := q.Migration, show.Text(q.Path)
		verb := "moved"
		switch {
		case move.State == adminapi.Stopped:
			verb = "stopped on its way"
			failures = append(failures, stoppedError(q))
		case move.Source != move.Target:
			failures = append(failures, fmt.Errorf("%s: what %s confirmed differs from what left %s; check for native clients on either queue", path, move.To, move.From))
		}
		following = following || move.State == adminapi.Following
		lines = append(lines, fmt.Sprintf("%s %s from %s to %s.", path, verb, move.From, move.To),
			fmt.Sprintf("  source: %s, checksum %s", show.Count(move.Source.Count, "value"), move.Source.Checksum),
			fmt.Sprintf("  target: %s, checksum %s", show.Count(move.Target.Count, "value"), move.Target.Checksum))
	}
	if len(queues) == 0 {
		lines = append(lines, fmt.Sprintf("Nothing to move: no queue at %s is on another backend than %s.", m.path, m.request.To))
	}
	if following {
		lines = append(lines, "The gateway forwards what native producers still send. End that with:",
			fmt.Sprintf("  cdmigw migrate %s --stop-following", show.Word(m.path)))
	}
	return errors.Join(append(failures, m.reportLines(adminapi.Queues{Total: len(queues), Queues: queues}, lines))...)
}

func stoppedError(q adminapi.Queue) error {
	move, path := q.Migration, show.Word(q.Path)
	if !move.Finished.IsZero() {
		return fmt.Errorf("%s: forwarding from the old queue has stopped: %s\n"+
			"Nothing is lost. Raise the target's limit and run this again, or leave the rest there with:\n"+
			"  cdmigw migrate %s --stop-following", path, show.Text(move.Problem), path)
	}
	return fmt.Errorf("%s: %s\n"+
		"Nothing is lost, and the queue still serves. Raise the target's limit or receive\n"+
		"up to that value, and run this again; or roll back with:\n"+
		"  cdmigw migrate %s --to %s", path, show.Text(move.Problem), path, show.Word(move.From))
}

func (m *migrator) dryRun(ctx context.Context) error {
	plans, err := m.gateway.Plan(ctx, m.path, m.request.To)
	if err != nil {
		return err
	}
	var lines []string
	var refused uint64
	for _, p := range plans.Plans {
		lines, refused = append(lines, describePlan(p, m.request.To)...), refused+p.Refused
	}
	if len(lines) == 0 {
		lines = append(lines, fmt.Sprintf("There is no queue in %s.", m.path))
	}
	if err := m.reportLines(plans, append(lines, "This was a dry run. Nothing changed.")); err != nil || refused == 0 {
		return err
	}
	return fmt.Errorf("%s would refuse %s, and the migration would stop at the first", m.request.To, show.Count(refused, "value"))
}

func describePlan(p adminapi.Plan, to string) []string {
	if p.Stays {
		return []string{fmt.Sprintf("%s is on %s already.", p.Path, to)}
	}
	lines := []string{fmt.Sprintf("%s would move %s from %s to %s.", p.Path, show.Count(p.Depth, "value"), p.From, to)}
	if p.Refused > 0 {
		lines = append(lines, fmt.Sprintf("  %s cannot be carried, first %s", show.Count(p.Refused, "value"), p.Refusal))
	}
	if p.Inspected < p.Depth {
		lines = append(lines, fmt.Sprintf("  %d cannot be checked without taking them; %s takes up to about %d KiB in one.",
			p.Depth-p.Inspected, to, p.LargestValue>>10))
	}
	if p.Requests > 0 {
		lines = append(lines, fmt.Sprintf("  It takes at least %s.", show.Count(p.Requests, "SQS request")))
	}
	return lines
}

func (c *connection) reportLines(result any, lines []string) error {
	if c.json {
		return show.JSON(c.cmd.OutOrStdout(), result)
	}
	for i, line := range lines {
		lines[i] = show.Text(line)
	}
	_, err := fmt.Fprintln(c.cmd.OutOrStdout(), strings.Join(lines, "\n"))
	return err
}
