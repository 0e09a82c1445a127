from .job import Job

if __name__ == "__main__":
    Job.main()
