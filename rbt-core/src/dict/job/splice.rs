//! Changing a stretch of a run. Only the segments at its ends are rewritten.

use std::{ops::Range, sync::Arc};

use super::Work;
use crate::{
    Result,
    dict::{
        message::Tally,
        run::{KeyRange, Run, RunWriter, Style},
    },
};

impl Work {
    /// `run`, with the `older` records of `range` merged in.
    pub(super) fn insert_older(
        &mut self,
        run: &Arc<Run>,
        older: Run,
        range: &KeyRange,
        is_in_root: bool,
    ) -> Result<Arc<Run>> {
        if older.is_empty() {
            return Ok(run.clone());
        }
        let fits_encoding = !run.is_empty() && (run.is_tagged || !older.tally.needs_tags());
        let Some(parts) = run.parts().filter(|_| fits_encoding) else {
            return Ok(self.merge_runs(&[older.into(), run.clone()], is_in_root)?.into());
        };
        let stretch = range.segments_of(run);
        let stretch = stretch.start..stretch.end.max(stretch.start + 1);
        let sources = [older.into(), run.of_parts(parts[stretch.clone()].into()).into()];
        self.replace(run, stretch, &sources, &KeyRange::EMPTY, is_in_root)
    }

    /// `run`, without the messages of `range`. None of those may be a search that awaits its answer.
    pub fn cut(&mut self, run: &Arc<Run>, range: &KeyRange, is_in_root: bool) -> Result<Arc<Run>> {
        let stretch = range.segments_of(run);
        let Some(parts) = run.parts().filter(|_| !stretch.is_empty()) else {
            let (all, sources) = (0..run.segments.len(), std::slice::from_ref(run));
            return if stretch.is_empty() {
                Ok(run.clone())
            } else {
                self.replace(run, all, sources, range, is_in_root)
            };
        };
        let mut ends = Vec::new();
        for number in stretch.clone() {
            if range.covers_segment(run, number) {
                let large_values = run.segments[number].large_values(&self.output.disk)?;
                large_values.into_iter().for_each(|extent| self.output.drop_extent(extent));
            } else {
                ends.push(parts[number].clone());
            }
        }
        self.replace(run, stretch, &[run.of_parts(ends).into()], range, is_in_root)
    }

    /// Puts the merge of `sources`, but for the keys `left_out`, in the place of some segments.
    fn replace(
        &mut self,
        run: &Run,
        stretch: Range<usize>,
        sources: &[Arc<Run>],
        left_out: &KeyRange,
        is_in_root: bool,
    ) -> Result<Arc<Run>> {
        let style = self.env.plan.style(&self.env.context, Tally::default(), is_in_root);
        let style =
            Style { is_tagged: run.is_tagged, is_prefix_coded: run.is_prefix_coded, ..style };
        let mut writer = RunWriter::new(&self.env.context, style);
        if stretch.start > 0 {
            writer.start_at(run.segments[stretch.start].first());
        }
        self.resolve(sources, |work, message, drawn, _| match message.action.large() {
            _ if !left_out.contains(message.key) => writer.push(&mut work.output, message, drawn),
            Some(span) => work.output.drop_extent(span.range()),
            None => {}
        })?;
        let (new, mut parts) = (writer.finish(&mut self.output), run.parts().unwrap_or_default());
        let stretch = stretch.start..stretch.end.min(parts.len());
        parts.splice(stretch, new.parts().unwrap_or_default());
        let mut spliced = run.of_parts(parts);
        spliced.longest_key = run.longest_key.max(new.longest_key);
        Ok(spliced.into())
    }
}
