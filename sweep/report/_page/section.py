from sweep.report._section import Section as Section
