"""What a tab shows. Views draw the station's state and pass clicks on to it."""
