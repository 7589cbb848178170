mod faults;
mod oracle;
mod reading;
